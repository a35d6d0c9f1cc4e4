"""Generated deals and runs of them, from any source of random choices."""

import atexit
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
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
from indenture.scenario.values import exact_arithmetic
from indenture.verify.strategies.choices import RandomChoices
from indenture.verify.strategies.expressions import Scale
from indenture.verify.strategies.mid_life import MidLife
from indenture.verify.strategies.migration import MATRIX_FILE, Migrations
from indenture.verify.strategies.settings import DefaultModel, Settings
from indenture.verify.strategies.structure import Structure
from indenture.verify.strategies.supplied_collections import make_collections


class GeneratedDeal(Deal):
    """A deal that shows its text when a test fails."""

    def __init__(self, tree: n.File, beside: Mapping[str, str]) -> None:
        """`beside` holds the text of each file that the deal names, by its path."""
        self.tree = tree
        self.beside = beside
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


def make_deal(
    choices: RandomChoices, rounding: bool | None = None, small: bool | None = None, *, managed: bool = False
) -> GeneratedDeal:
    """A deal that passes every check.

    Args:
        choices: The source of random choices.
        rounding: Requires or rules out rounding to the cent.
        small: Whether it has fewer lines and dates.
        managed: Whether its pool is often in several parts, added to and sold.
    """
    if small is None:
        small = not choices.chance(50)
    structure = Structure(choices, rounding, small, managed=managed)
    tree = structure.file
    while True:
        try:
            return GeneratedDeal(tree, structure.scale.files)
        except InputError as problem:
            # Only the checker knows which cures are linear. The others become plain payments.
            refused = {item.subject for item in problem.diagnostics if item.code == "curved-cure"}
            if not refused:
                raise InternalError(f"generated a bad deal: {problem}\n{format_file(tree)}") from problem
            tree = _without_cures(tree, refused)


def _without_cures(node: Any, tests: set[str]) -> Any:
    """A tree in which no cure names these tests."""
    if isinstance(node, tuple):
        return tuple(_without_cures(item, tests) for item in node)
    if isinstance(node, n.Cure):
        kept = tuple(test for test in node.tests if test.text not in tests)
        return node.but(tests=kept) if kept else node.remedy
    for field in ("declarations", "clauses", "action", "shares", "clause"):
        if field in type(node).model_fields:
            return node.but(**{field: _without_cures(getattr(node, field), tests)})
    return node


@exact_arithmetic
def make_case(
    choices: RandomChoices,
    deal: Deal,
    *,
    random: bool | None = None,
    supplied: bool | None = None,
    model: DefaultModel | None = None,
    mid_life_odds: int = 20,
) -> Case | None:
    """A run of a deal, or None if the settings that were drawn do not go with the deal's own.

    Args:
        choices: The source of random choices.
        deal: Any deal.
        random: Requires or rules out random settings.
        supplied: Requires or rules out supplied collections.
        model: Requires one way of giving defaults.
        mid_life_odds: The chance, in percent, of a start in mid-life.
    """
    migrations = None
    if model == "migration":
        assert isinstance(deal, GeneratedDeal), "only a generated deal can be given a matrix"
        migrations = Migrations(choices, buys=assume(deal, None).buys)
        deal = GeneratedDeal(migrations.rated(deal.tree), {**deal.beside, MATRIX_FILE: migrations.matrix()})
    contract = contract_of(deal)
    terms = contract.terms
    life = periods(terms)
    scenario = choices.pick(deal.scenarios) if deal.scenarios else None
    plain = assume(deal, scenario)
    loans = plain.portfolio.loans
    days = [terms.closing, *(period.scheduled_end for period in life)]
    par = plain.starting_par or Decimal(1_000_000)
    scale = Scale(choices, par, CURRENCY_SIGNS[terms.currency], days, terms.months)
    settings = Settings(scale, (param.key for param in contract.all(n.Param)))
    if supplied is None:
        supplied = bool(plain.portfolio.gaps) or (not random and choices.chance(15))

    lines = settings.terms(contract)
    lines += settings.stress(
        random=random,
        own_recoveries=any(loan.recovery is not None for loan in loans),
        indices=[index.name.text for index in contract.all(n.Index)],
        model=model,
        own_balloons=any(loan.balloon_default is not None for loan in loans),
    )
    if migrations:
        lines += migrations.lines(settings, len(loans), has_grades="grade" in contract.columns)
    start = len(life) - len(plain.periods)
    mid_life = None
    if not start and len(life) > 2 and choices.chance(mid_life_odds):
        start = choices.between(1, len(life) // 2)
        mid_life = MidLife(scale, contract, start)
        mid_life.state_balances()
    collections = make_collections(scale, contract, len(life) - start) if supplied else None
    seed = choices.between(0, 999)
    path = choices.between(0, 99)
    if mid_life:
        mid_life.state_details(len(loans), seed, path)
        lines += mid_life.lines
    if plain.buys:
        lines += settings.purchase_credit()

    overrides = tuple(map(format_setting, lines))
    try:
        review(assume(deal, scenario, overrides, collections))
    except InputError:
        return None
    return Case(
        deal=deal, scenario=scenario, overrides=overrides, collections=collections, seed=seed, path=path
    )
