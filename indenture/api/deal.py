"""A loaded deal: the way in to everything else."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from decimal import localcontext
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
from indenture.runtime.flows import Flows
from indenture.runtime.reference.run import interpret
from indenture.runtime.undistributed_value import leftovers
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.portfolio import Collateral
from indenture.scenario.review import review
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import PRECISION

if TYPE_CHECKING:
    from indenture.api.model import Model


def load(path: str | os.PathLike[str], *, tape: Source | None = None) -> Deal:
    """Read and check a deal file. `tape` is a file or frame to use in place of the deal's own tape."""
    return Deal(Contract.load(path), tape)


def parse(text: str, *, folder: str | os.PathLike[str] | None = None, tape: Source | None = None) -> Deal:
    """Check deal text. Files that it names are found in `folder`, or else the working directory."""
    return Deal(Contract(text, folder=Path(folder) if folder else None), tape)


def example_deals() -> Path:
    """The folder of the deals that come with indenture."""
    package = Path(__file__).resolve().parents[1]
    return package / "deals" if (package / "deals").is_dir() else package.parent / "deals"


class Deal:
    """Get one from `load` or `parse`."""

    def __init__(self, contract: Contract, tape: Source | None = None) -> None:
        self._contract = contract
        self._collateral = Collateral(contract, tape)
        with localcontext(PRECISION):
            plain = Assumptions(self._collateral, None)
            problems: list[Diagnostic] = []
            works: list[Callable[[], object]] = [partial(plain.size, note) for note in contract.all(n.Note)]
            works.append(lambda: plain.portfolio)
            for work in works:
                try:
                    work()
                except InputError as problem:
                    problems += problem.diagnostics
            if problems:
                raise InputError(*dict.fromkeys(problems))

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
        return (
            *self._contract.warnings,
            *(item for tape in self._collateral.tapes.values() for item in tape.warnings),
        )

    def format(self) -> str:
        """The deal as canonical text, with its comments."""
        return format_file(self._contract.file)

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
        """Run one scenario: by default `base`, or else the first.

        `columns` adds expressions to the standard columns. A random scenario runs as the `path` that
        `simulate` draws from `seed`. `tau` runs the soft form, which needs the compiled engine.
        """
        engine = engine or ("reference" if tau is None else "compiled")
        if engine not in ("reference", "compiled"):
            raise error(f"unknown engine `{engine}`", help="use `reference` or `compiled`")
        if engine == "reference" and tau is not None:
            raise error("the reference engine has no soft form", help="use the compiled engine with `tau`")
        with localcontext(PRECISION):
            wanted = resolve_columns(self._contract, columns)
            assumptions = assume(self, scenario, overrides, collections)
            review(assumptions, [column.expr for column in wanted])
            if assumptions.random and seed is None:
                message = f"this is one random path of scenario `{assumptions.name}`, not its average"
                hint = "use `simulate` for averages, and a seed to choose the path"
                assumptions.warnings.append(warning("one-path", message, assumptions.place("defaults"), hint))
            if engine == "compiled":
                from indenture.runtime.compiled.single_path import run_compiled

                flows = run_compiled(assumptions, wanted, seed or 0, path, tau)
            elif assumptions.random:
                from indenture.runtime.compiled.single_path import draw_path

                flows = interpret(assumptions, wanted, draw_path(assumptions, seed or 0, path))
            else:
                flows = interpret(assumptions, wanted)
            left = leftovers(assumptions, _totals(flows)) if tau is None else []
        flows._contract = self._contract
        flows.warnings = tuple(dict.fromkeys((*assumptions.warnings, *flows.warnings, *left)))
        return flows

    def examples(self, *, overrides: Overrides = None) -> list[ExampleResult]:
        """Run the deal's `example` blocks."""
        settings = read_overrides(self._contract, overrides)
        with localcontext(PRECISION):
            return [
                run_example(self._collateral, example, scenario_of(self, example.scenario), settings)
                for example in self._contract.all(n.Example)
            ]

    def compile(self) -> Model:
        """The deal as machine code, for simulation and gradients. Kernels are built when first used."""
        from indenture.api.model import Model

        return Model(self)


def _totals(flows: Flows) -> dict[str, float]:
    summed = {f"pool.{flow}" for flow in POOL_FLOWS}
    return {
        name.casefold(): sum(float(cell or 0) for cell in flows.exact(name)[0 if name in summed else -1 :])
        for name in flows.columns
    }
