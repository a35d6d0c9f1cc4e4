"""Check a scenario under `defaults = migration`, and record what it reads, alike for both engines."""

from collections.abc import Collection, Iterator

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.diagnostics import error, listing, warning
from indenture.dsl.lookups import text_key
from indenture.files.transition_matrix import DEFAULT
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.credit import is_ccc_rating
from indenture.scenario.migration import Migration
from indenture.scenario.review_loans import fields_read
from indenture.scenario.state_prices import NORMAL_MARKET, StatePrices


def review_migration(assumptions: Assumptions, extra: list[n.Expr], given: Collection[str]) -> None:
    """`extra` and `given` are as for `review`."""
    migration = Migration(assumptions)
    place = assumptions.place
    for item in migration.matrix.warnings:
        assumptions.warn(item)
    _review_period(migration)
    if migration.sells and not migration.first_sold:
        raise error("no loan can fall to the best state", place("migration.sell_at"), "name a worse one")
    if assumptions.buys and migration.has_arrears:
        message = "`reinvest` cannot go with a matrix that has delinquent states"
        raise error(message, place("migration.matrix"), 'if they do pay, set `migration.delinquent = ""`')
    if "cdr" in given:
        raise error("`cdr` by path cannot go with `defaults = migration`", place("defaults"))
    if assumptions.has("migration.factor"):
        refuse_correlated_recoveries(assumptions)
    _ = migration.starting_shares
    if assumptions.buys:
        StatePrices(migration).purchase_price(0, NORMAL_MARKET)
    _review_figures(migration, extra)
    _review_state_names(migration, extra)


def refuse_correlated_recoveries(assumptions: Assumptions) -> None:
    """Random recoveries follow the summary of a drawn factor, and one that is given has none."""
    if assumptions.constant("recovery_volatility") and assumptions.constant("recovery_correlation", 1):
        message = "random recoveries cannot follow a factor whose path is given"
        hint = "set `recovery_correlation = 0%`, and give `recovery` by date"
        raise error(message, assumptions.place("recovery_volatility"), hint)


def _review_period(migration: Migration) -> None:
    assumptions = migration.assumptions
    if assumptions.has("migration.period"):
        if not assumptions.months("migration.period"):
            raise error("`migration.period` must be above zero", assumptions.place("migration.period"))
    elif migration.has_arrears and not migration.matrix.of_ratings:
        message = "this matrix is taken to be for a year, though roll rates are often for a month"
        hint = "set `migration.period = 1 month`, or to `1 year` to confirm this"
        assumptions.warn(warning("matrix-period", message, assumptions.place("migration.matrix"), hint))


def _review_figures(migration: Migration, extra: list[n.Expr]) -> None:
    """Find every price that the run could need, and see that it can tell CCC loans from others."""
    assumptions = migration.assumptions
    contract = assumptions.contract
    figures = contract.pool_figures(extra)
    held = zip(migration.credits, assumptions.holdings, strict=True)
    credits = [credit for credit, holding in held if not holding.loan.defaulted]
    if assumptions.buys:
        credits.append(migration.purchase_credit)

    prices = StatePrices(migration)
    values_all = (
        "market_value" in figures or "price" in fields_read(contract, extra) - contract.columns.keys()
    )
    for credit in dict.fromkeys(credits):
        for state in range(migration.states):
            is_valued_as_ccc = "ccc_value" in figures and is_ccc_rating(migration.rating(credit, state))
            if values_all or is_valued_as_ccc or state >= migration.first_sold:
                prices.price(prices.normal(credit, state), 0, NORMAL_MARKET, 0)

    for figure in sorted(figures.keys() & {"ccc_par", "ccc_value"}):
        if not migration.matrix.of_ratings and not any(credit.rating for credit in credits):
            raise error(f"`pool.{figure}` needs ratings, and the matrix's states are not", figures[figure])
        for name, ratings, _ in migration.matrix.states:
            if len(set(map(is_ccc_rating, ratings))) > 1:
                message = f"`pool.{figure}` cannot be told, since the state `{name}` is only partly CCC"
                raise error(message, figures[figure])
        assumptions.usage.read_field("rating")


def _review_state_names(migration: Migration, extra: list[n.Expr]) -> None:
    """A misspelt state would match no loan, and silently give zero."""
    names = [*migration.matrix.names, DEFAULT]
    known = set(map(text_key, names))
    for text in _states_compared(migration.assumptions, extra):
        if text_key(text.value) not in known:
            message = f"no loan is ever in the state `{text.value}`"
            hint = f"the states of `{migration.matrix.file}` are {listing(names, 'and')}"
            migration.assumptions.warn(warning("unknown-state", message, text.span, hint))


def _states_compared(assumptions: Assumptions, extra: list[n.Expr]) -> Iterator[n.Text]:
    contract = assumptions.contract
    if "state" in contract.columns:
        return
    for node in contract.reachable(extra):
        if isinstance(node, n.Binary):
            sides = [reads.definition(contract, side) for side in (node.left, node.right)]
            if any(reads.loan_field(contract, side) == "state" for side in sides):
                yield from (side for side in sides if isinstance(side, n.Text))
