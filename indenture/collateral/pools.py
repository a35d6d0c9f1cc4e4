"""Choose the pool that the interpreter runs on."""

from collections.abc import Iterable

from indenture.collateral.drawn_path import DrawnPath
from indenture.collateral.reference.migrating_pool import MigratingPool
from indenture.collateral.reference.pool import ModelledPool, Pool, SuppliedPool
from indenture.dsl import nodes as n
from indenture.scenario.assumptions import Assumptions


def pool_for(
    assumptions: Assumptions,
    path: DrawnPath | None = None,
    extra: Iterable[n.Expr] = (),
    *,
    defaults_by_loan: bool = False,
) -> Pool:
    """The supplied collections if there are any, and otherwise a model of the loans.

    Args:
        assumptions: The run's own.
        path: The draws of a random scenario.
        extra: Expressions that will be read beyond the deal's own.
        defaults_by_loan: Keep each loan's defaulted par, for `Pool.positions`.
    """
    if assumptions.collections:
        return SuppliedPool(assumptions)
    if path and path.migration:
        return MigratingPool(assumptions, path, extra, defaults_by_loan=defaults_by_loan)
    if assumptions.projects_as_arrays:
        from indenture.collateral.array_pool import ArrayPool

        return ArrayPool(assumptions, path, extra, defaults_by_loan=defaults_by_loan)
    return ModelledPool(assumptions, path, extra, defaults_by_loan=defaults_by_loan)
