"""A loaded deal: the way in to everything else."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from indenture.api.internals import assume, scenario_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, error, warning
from indenture.dsl.printer import format_file
from indenture.dsl.vocabulary import POOL_FLOWS
from indenture.files import Source
from indenture.runtime import presentation
from indenture.runtime.columns import columns as resolve_columns
from indenture.runtime.examples import ExampleResult, run_example
from indenture.runtime.flows import Flows, clear_cells, link_to_run
from indenture.runtime.missing_figures import check_blank_inputs, copy_blanks, unsupplied_columns
from indenture.runtime.reference.run import interpret
from indenture.runtime.restart import state_lines
from indenture.runtime.silencing import audible_in
from indenture.runtime.undistributed_value import undistributed_value
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.portfolio import Collateral
from indenture.scenario.problems import Problems
from indenture.scenario.review import review
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import exact_arithmetic

if TYPE_CHECKING:
    from indenture.api.model import Model


def load(path: str | os.PathLike[str], *, tape: Source | None = None) -> Deal:
    """Read and check a deal file.

    Args:
        path: The deal file. Tapes and curves that it names are found beside it.
        tape: A file or frame to use in place of the deal's own tape.

    Raises:
        InputError: With every fault that was found.
    """
    return Deal(Contract.load(path), tape)


def parse(text: str, *, folder: str | os.PathLike[str] | None = None, tape: Source | None = None) -> Deal:
    """Check deal text.

    Args:
        text: What a deal file would hold.
        folder: Where the files that it names are. By default, the working directory.
        tape: A file or frame to use in place of the deal's own tape.

    Raises:
        InputError: With every fault that was found.
    """
    return Deal(Contract(text, folder=Path(folder) if folder else None), tape)


def example_deals() -> Path:
    """The folder of the deals that come with indenture."""
    package = Path(__file__).resolve().parents[1]
    return package / "deals" if (package / "deals").is_dir() else package.parent / "deals"


class Deal:
    """Get one from `load` or `parse`."""

    @exact_arithmetic
    def __init__(self, contract: Contract, tape: Source | None = None) -> None:
        self._contract = contract
        self._collateral = Collateral(contract, tape)
        as_written = Assumptions(self._collateral, None)
        problems = Problems()
        for note in contract.all(n.Note):
            with problems.collected():
                as_written.size(note)
        with problems.collected():
            _ = as_written.portfolio
        if problems.errors:
            raise InputError(*dict.fromkeys(problems.errors))

    def __repr__(self) -> str:
        return f"<Deal {self.name!r}: {', '.join(self.notes)}>"

    def _repr_html_(self) -> str:
        return presentation.notebook_html("deal", self)

    @property
    def name(self) -> str:
        return self._contract.title

    @property
    def text(self) -> str:
        return self._contract.text

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note.name.text for note in self._contract.all(n.Note))

    @property
    def tests(self) -> tuple[str, ...]:
        return tuple(test.name.text for test in self._contract.all(n.Test))

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(scenario.name.text for scenario in self._contract.scenarios.values())

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """What was doubtful in reading the deal file and its tapes."""
        return audible_in(self._contract, [*self._contract.warnings, *self._collateral.warnings])

    def format(self) -> str:
        """The deal as canonical text, with its comments."""
        return format_file(self._contract.written)

    @exact_arithmetic
    def run(
        self,
        scenario: str | None = None,
        *,
        overrides: Overrides = None,
        collections: Supply | None = None,
        engine: Literal["reference", "compiled"] | None = None,
        columns: Iterable[str] = (),
        seed: int | None = None,
        path: int = 0,
        tau: float | None = None,
    ) -> Flows:
        """Run one scenario.

        Args:
            scenario: Its name. By default `base`, or else the first.
            overrides: Settings that outrank the scenario's, as `{"cdr": 0.05}` or as `["cdr = 5%"]`.
            collections: A file, frame or mapping of the pool's cash, in place of the pool model.
            engine: `reference`, which works in Decimal and keeps a trace, or `compiled`.
            columns: Expressions to add to the standard columns.
            seed: A random scenario runs as one of the paths that `simulate` draws from this seed. With
                none, `defaults = migration` gives the pool's expected flows.
            path: Which of those paths.
            tau: Runs the soft form at this temperature, on the compiled engine.
        """
        engine = _engine(engine, tau)
        asked = [columns] if isinstance(columns, str) else list(columns)
        wanted = resolve_columns(self._contract, asked)
        assumptions = assume(self, scenario, overrides, collections)
        unsupplied = unsupplied_columns(assumptions, wanted, asked)
        review(assumptions, [column.expr for column in wanted if column.name not in unsupplied])
        seed, path = _chosen_path(assumptions, seed, path)
        if engine == "compiled":
            from indenture.runtime.compiled.single_path import run_compiled

            checked = check_blank_inputs(assumptions, wanted, one_path=tau is None)
            flows = run_compiled(assumptions, wanted, seed, path, tau)
            if checked:
                copy_blanks(checked, flows)
        elif assumptions.random:
            from indenture.runtime.compiled.single_path import draw_path

            flows = interpret(assumptions, wanted, draw_path(assumptions, seed, path))
        else:
            flows = interpret(assumptions, wanted)
        for name in unsupplied:
            clear_cells(flows, name, range(len(flows)))

        warnings = [*assumptions.warnings, *flows.warnings]
        if tau is None:
            warnings += undistributed_value(assumptions, _totals(flows))
        flows.warnings = audible_in(self._contract, warnings)
        link_to_run(
            flows, self._contract, partial(state_lines, assumptions, seed, path) if tau is None else None
        )
        return flows

    @exact_arithmetic
    def examples(self, *, overrides: Overrides = None) -> list[ExampleResult]:
        """Run the deal's `example` blocks.

        Args:
            overrides: As for `run`. An example's own `given` lines outrank them.
        """
        settings = read_overrides(self._contract, overrides)
        return [
            run_example(self._collateral, example, scenario_of(self, example.scenario), settings)
            for example in self._contract.all(n.Example)
        ]

    def compile(self) -> Model:
        """The deal as machine code, for simulation and gradients. Kernels are built when first used."""
        from indenture.api.model import Model

        return Model(self)


def _engine(engine: str | None, tau: float | None) -> Literal["reference", "compiled"]:
    if engine == "compiled" or (not engine and tau is not None):
        return "compiled"
    if engine and engine != "reference":
        raise error(f"unknown engine `{engine}`", help="use `reference` or `compiled`")
    if tau is not None:
        raise error("the reference engine has no soft form", help="use the compiled engine with `tau`")
    return "reference"


def _chosen_path(assumptions: Assumptions, seed: int | None, path: int) -> tuple[int | None, int]:
    """With no seed, a state that came from a random path stays on it, and migration takes no draws."""
    if seed is not None or not assumptions.random:
        return seed or 0, path
    if assumptions.stated_path and not path:
        return assumptions.stated_path
    if assumptions.migrates and not path:
        return None, 0
    scenario = f"scenario `{assumptions.name}`" if assumptions.name else "the scenario"
    message = f"this is one random path of {scenario}, not its average"
    hint = "use `simulate` for averages, and a seed to choose the path"
    assumptions.warn(warning("one-path", message, assumptions.place("defaults"), hint))
    return 0, path


def _totals(flows: Flows) -> dict[str, float]:
    """The pool's flows summed over the run, and every other column on the last date."""
    summed = {f"pool.{flow}" for flow in POOL_FLOWS}
    totals = {}
    for name in flows.columns:
        cells = flows.exact(name) if name in summed else flows.exact(name)[-1:]
        totals[name.casefold()] = sum(float(cell or 0) for cell in cells)
    return totals
