"""Hypothesis strategies for deals over the whole language, and for runs of them.

Start at `cases.py`. It takes a deal from `structure.py`, and a run of it from `settings.py`, `mid_life.py`
and `supplied_collections.py`. All chance comes through `choices.py`, so a seeded generator can stand in for
Hypothesis. It may import `api/` and the packages below that.
"""

from hypothesis import strategies as st

from indenture.api.deal import Deal
from indenture.verify.strategies.cases import Case, make_case, make_deal
from indenture.verify.strategies.choices import RandomChoices

__all__ = ["Case", "deals", "scenarios"]


def _choices(draw: st.DrawFn) -> RandomChoices:
    return RandomChoices(lambda count: draw(st.integers(0, count - 1)))


def deals(*, rounding: bool | None = None) -> st.SearchStrategy[Deal]:
    """Deals of 3 to 12 dates that pass every check, and run as they are under their `base` scenario.

    With `rounding=False` nothing in them is rounded, and with `True` they all round to the cent.
    """

    @st.composite
    def deal(draw: st.DrawFn) -> Deal:
        return make_deal(_choices(draw), rounding)

    return deal()


def scenarios(
    deal: Deal, *, random: bool | None = None, supplied: bool | None = None
) -> st.SearchStrategy[Case]:
    """Runs of any deal: one of its scenarios, with overrides, a path and perhaps collections.

    `random` and `supplied` require or rule out random settings and supplied collections.
    """

    @st.composite
    def case(draw: st.DrawFn) -> Case | None:
        return make_case(_choices(draw), deal, random=random, supplied=supplied)

    return case().filter(lambda made: made is not None)  # type: ignore[return-value]
