"""Generated deals and runs of them, from any source of random choices."""

import atexit
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import cache
from pathlib import Path
from typing import Any

from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.dsl import files
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InputError, InternalError
from indenture.dsl.printer import format_file, format_setting
from indenture.dsl.vocabulary import CURRENCY_SIGNS
from indenture.runtime.flows import Flows
from indenture.scenario.review import review
from indenture.scenario.schedule import periods
from indenture.scenario.values import PRECISION
from indenture.verify.strategies.choices import Dice
from indenture.verify.strategies.expressions import Scale
from indenture.verify.strategies.settings import Settings
from indenture.verify.strategies.structure import Structure


class GeneratedDeal(Deal):
    """A deal that shows its text when a test fails."""

    def __init__(self, tree: n.File, beside: Mapping[str, str]) -> None:
        self.tree, self.beside = tree, beside
        folder = _scratch() / files.digest(*(part for item in beside.items() for part in item))
        for path, text in beside.items():
            folder.mkdir(exist_ok=True)
            files.write_whole(folder / path, text)
        super().__init__(Contract(format_file(tree), folder=folder))

    def __repr__(self) -> str:
        return "\n".join(["", self.text, *(f"# {path}\n{text}" for path, text in self.beside.items())])


@cache
def _scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="indenture-deals-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@dataclass(frozen=True, kw_only=True)
class Case:
    """A deal, and the arguments of one `Deal.run`."""

    deal: Deal
    scenario: str | None = None
    overrides: tuple[str, ...] = ()
    collections: Mapping[str, Any] | None = None
    seed: int = 0
    path: int = 0

    def run(self, **options: Any) -> Flows:
        """`options` are any others that `Deal.run` takes, such as `engine`."""
        own = {"overrides": self.overrides, "collections": self.collections}
        return self.deal.run(self.scenario, **{**own, "seed": self.seed, "path": self.path, **options})


def make_deal(dice: Dice, rounding: bool | None = None, small: bool | None = None) -> GeneratedDeal:
    structure = Structure(dice, rounding, not dice.chance(50) if small is None else small)
    tree = structure.file
    while True:
        try:
            return GeneratedDeal(tree, structure.scale.files)
        except InputError as problem:
            # Only the checker knows which cures are linear. The others become plain payments.
            refused = {item.message.split("`")[1] for item in problem.diagnostics if _unsolved(item.message)}
            if not refused:
                raise InternalError(f"generated a bad deal: {problem}\n{format_file(tree)}") from problem
            tree = _without_cures(tree, refused)


def _unsolved(message: str) -> bool:
    return message.startswith("cannot solve this cure")


def _without_cures(node: Any, tests: set[str]) -> Any:
    if isinstance(node, tuple):
        return tuple(_without_cures(item, tests) for item in node)
    if isinstance(node, n.Cure):
        kept = tuple(test for test in node.tests if test.text not in tests)
        return node.but(tests=kept) if kept else node.remedy
    for field in ("declarations", "clauses", "action", "shares", "clause"):
        if field in type(node).model_fields:
            return node.but(**{field: _without_cures(getattr(node, field), tests)})
    return node


def make_case(
    dice: Dice, deal: Deal, *, random: bool | None = None, supplied: bool | None = None
) -> Case | None:
    """None if the settings that were drawn do not go with the deal's own."""
    contract = contract_of(deal)
    run = periods(contract.terms)
    scenario = dice.pick(deal.scenarios) if deal.scenarios else None
    with localcontext(PRECISION):
        plain = assume(deal, scenario)
        par, portfolio = plain.starting_par or Decimal(1_000_000), plain.portfolio
    days = [contract.terms.closing, *(period.scheduled_end for period in run)]
    scale = Scale(dice, par, CURRENCY_SIGNS[contract.terms.currency], days, contract.terms.months)
    settings = Settings(scale, (param.key for param in contract.all(n.Param)))
    if supplied is None:
        supplied = bool(portfolio.gaps) or (not random and dice.chance(15))
    lines = settings.terms(contract) + settings.stress(
        random=random,
        own_recoveries=any(loan.recovery is not None for loan in portfolio.loans),
        indices=[index.name.text for index in contract.all(n.Index)],
    )
    start = len(run) - len(plain.periods)
    if not start and len(run) > 2 and dice.chance(20):
        start = dice.between(1, len(run) // 2)
        lines += settings.mid_life(contract, start)
    case = Case(
        deal=deal,
        scenario=scenario,
        overrides=tuple(map(format_setting, lines)),
        collections=settings.collections(contract, len(run) - start) if supplied else None,
        seed=dice.between(0, 999),
        path=dice.between(0, 99),
    )
    try:
        with localcontext(PRECISION):
            review(assume(deal, scenario, case.overrides, case.collections))
    except InputError:
        return None
    return case
