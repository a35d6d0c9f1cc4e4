"""Warn of migration settings that do less, or more, than they seem to say."""

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import warning
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import single
from indenture.files.matrix_states import ratings_of_states
from indenture.scenario.migration import Migration


def warn_of_surprises(migration: Migration) -> None:
    """Add any such warnings to the scenario's."""
    _warn_of_factor_without_correlation(migration)
    _warn_of_sale_within_a_state(migration)


def _warn_of_factor_without_correlation(migration: Migration) -> None:
    """A recession that is written without a correlation downgrades no loan."""
    assumptions = migration.assumptions
    if assumptions.has("correlation"):
        return
    for key in ("migration.factor", "migration.persistence"):
        if assumptions.has(key):
            message = f"with no `correlation`, `{key}` moves only prices, and no downgrade or default"
            hint = "set `correlation`, to 0% if that is meant"
            assumptions.warn(warning("no-correlation", message, assumptions.place(key), hint))
            return


def _warn_of_sale_within_a_state(migration: Migration) -> None:
    """A matrix of letter grades cannot see a loan fall from B2 to B3."""
    if not (migration.sells and migration.matrix.of_ratings):
        return
    value = single(migration.assumptions.settings["migration.sell_at"])
    name = value.value if isinstance(value, n.Text) else format_expr(value)
    state = migration.matrix.states[migration.first_sold]
    [named] = ratings_of_states([name])
    if migration.matrix.position_of_name(name) is None and named and named[0] != state.ratings[0]:
        message = (
            f"`{name}` is within the state `{state.name}`, so loans are sold as they fall to "
            f"{state.ratings[0]} or below, and none that is in that state is sold as it falls further"
        )
        hint = "name a state of the matrix, or use a matrix with notches"
        migration.assumptions.warn(warning("sale-rating", message, value.span, hint))
