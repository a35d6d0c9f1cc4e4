"""Write down the state that each migrating loan is in, as lines of a scenario."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from indenture.dsl.printer import format_expr
from indenture.dsl.settings import single
from indenture.scenario.assumptions import Assumptions
from indenture.terms.dated_pool import Position

_PLACES = 28


def loan_state_lines(
    drawn_from: Assumptions, own: Sequence[Position], purchases: Sequence[Position]
) -> Iterator[str]:
    """`own` has each row of the collateral, and `purchases` those that the state lists.

    `drawn_from` is the run that the path's draws began with.
    """
    names = ["".join(name.split()) for name in drawn_from.transition_matrix.names]
    for key, positions in (("pool.loan_state", own), ("pool.purchased_state", purchases)):
        if positions:
            yield f"{key} = [{', '.join(_shares(names, item) for item in positions)}]"
    if drawn_from.has("pool.loan_state"):
        yield f"pool.first_state = {format_expr(single(drawn_from.settings['pool.loan_state']))}"


def _shares(names: list[str], position: Position) -> str:
    """A state's name, or each state's share. A loan with no par is put in the first."""
    held = {state: par for state, par in sorted((position.by_state or {}).items()) if par > 0}
    if len(held) <= 1:
        return f'"{names[next(iter(held), 0)]}"'
    total = sum(held.values(), Decimal(0))
    shares = ((state, round(par / total, _PLACES).normalize()) for state, par in held.items())
    return '"' + ";".join(f"{names[state]}={share:f}" for state, share in shares if share) + '"'
