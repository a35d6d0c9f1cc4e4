"""Turn a case that was played into files and a command that run it again."""

import os
import re
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import count
from pathlib import Path
from typing import Any

from indenture.api.deal import Deal, parse
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span, error
from indenture.dsl.files import write_whole
from indenture.dsl.printer import format_file
from indenture.dsl.settings import target_key
from indenture.dsl.state_settings import LOAN_STATES, MIGRATION_SETTINGS
from indenture.dsl.vocabulary import RATIO, SCENARIO_SETTINGS, Rule
from indenture.runtime.flows import Flows
from indenture.scenario.values import exact_arithmetic
from indenture.verify.search.command_line import command_line, survives_quoting
from indenture.verify.search.run_case import Play
from indenture.verify.wording import plural

_DATES_SHOWN = 3


@dataclass(frozen=True)
class Replay:
    """What one deal was run on."""

    scenario: str | None
    overrides: tuple[str, ...]
    collections: dict[str, list[Any]] | None
    """By column, `date` included. None if the pool model was used."""
    _deal: Deal = field(repr=False)

    @property
    def _shuns_scenarios(self) -> bool:
        """Whether it uses none of the deal's scenarios. Only an added scenario can say that."""
        return self.scenario is None and bool(self._deal.scenarios)

    def run(self) -> Flows:
        """Run it again on the reference engine."""
        columns = None
        if self.collections:
            columns = {name: values for name, values in self.collections.items() if name != "date"}
        if not self._shuns_scenarios:
            return self._deal.run(self.scenario, overrides=self.overrides, collections=columns)
        folder = contract_of(self._deal).folder
        scenario, text = self._deal_with_scenario(folder)
        deal = parse(text, folder=folder, tape=collateral_of(self._deal).replacement)
        return deal.run(scenario, collections=columns)

    @exact_arithmetic
    def save(self, folder: str | os.PathLike[str] = ".", *, name: str = "counterexample") -> str:
        """Write new files, never over old ones, and give the `indenture run` command that replays them.

        Args:
            folder: Where to write. It is made if it does not exist.
            name: What follows the deal's own name in the name of each file.
        """
        contract = contract_of(self._deal)
        target = Path(folder)
        try:
            target.mkdir(parents=True, exist_ok=True)
        except OSError as problem:
            raise error(f"cannot make this folder: {problem.strerror}", Span(str(target))) from None
        tape = collateral_of(self._deal).replacement
        if tape is not None and not isinstance(tape, str | os.PathLike):
            raise error("this deal's tape is not a file, so no command can replay it", help="use `run()`")
        deal_file = Path(contract.path)
        stem = f"{deal_file.stem if deal_file.is_file() else 'deal'}-{name}"
        if self._needs_a_copy_of_the_deal():
            scenario, text = self._deal_with_scenario(target)
            words = [_write_new(target, stem, ".deal", text), "--scenario", scenario]
        else:
            words = [contract.path]
            if self.scenario:
                words += ["--scenario", self.scenario]
            for line in self.overrides:
                words += ["--set", line.replace(" = ", "=", 1)]
        if self.collections:
            words += ["--collections", _write_new(target, stem, ".csv", self._csv())]
        return command_line(["indenture", "run", *words])

    def _needs_a_copy_of_the_deal(self) -> bool:
        """Whether the deal's own file, with options on the command line, cannot replay the case."""
        contract = contract_of(self._deal)
        return (
            self.collections is None
            or self._shuns_scenarios
            or not Path(contract.path).is_file()
            or bool(collateral_of(self._deal).replacement)
            # A `files` block would apply another file's headings and formats to the collections.
            or bool(contract.all(n.Files))
            # No quotes keep `$5` whole in every shell.
            or not all(map(survives_quoting, self.overrides))
        )

    def _csv(self) -> str:
        columns = [
            [name, *(self._cell(name, value) for value in values)]
            for name, values in (self.collections or {}).items()
        ]
        return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))

    def _cell(self, name: str, value: Any, money_format: str = "f") -> str:
        contract = contract_of(self._deal)
        declared = contract.names.get(name.casefold())
        if not isinstance(value, Decimal):
            return str(value).lower()
        if isinstance(declared, n.Input | n.Index) and contract.unit(declared.name) == RATIO:
            return f"{(value * 100).normalize():f}%"
        return format(value + Decimal("0.00"), money_format)

    def _deal_with_scenario(self, folder: Path) -> tuple[str, str]:
        """The name of an added scenario, and the deal's text with it, for a file in `folder`."""
        contract = contract_of(self._deal)
        added = self._added_scenario()
        declarations = [
            moved(contract, self._with_tape(declaration), folder)
            for declaration in (*contract.file.declarations, added)
            if not (self.collections and isinstance(declaration, n.Files))
        ]
        return added.name.text, format_file(contract.file.but(declarations=tuple(declarations)))

    def _added_scenario(self) -> n.Scenario:
        contract = contract_of(self._deal)
        names = (_numbered("counterexample", "_", number) for number in count(1))
        # A scenario takes one setting of each family, and the last override wins.
        settings = {}
        for setting in map(contract.setting, self.overrides):
            key = target_key(setting.target)
            family = SCENARIO_SETTINGS.get(key, Rule()).family
            settings[f"({family})" if family else key] = setting
        return n.Scenario(
            name=n.Name(text=next(name for name in names if name not in contract.scenarios)),
            parent=n.Name(text=self.scenario) if self.scenario else None,
            settings=tuple(settings.values()) or (contract.setting("defaults = constant"),),
        )

    def _with_tape(self, declaration: n.Declaration) -> n.Declaration:
        """Make a collateral block name the tape file that was loaded in place of its own."""
        tape = collateral_of(self._deal).replacement
        if not (isinstance(declaration, n.Collateral) and isinstance(tape, str | os.PathLike)):
            return declaration
        loaded = (n.Segment(value=n.Text(value=os.path.abspath(tape))),)
        settings = [
            setting.but(segments=loaded) if target_key(setting.target) == "tape" else setting
            for setting in declaration.settings
        ]
        return declaration.but(settings=tuple(settings))

    @exact_arithmetic
    def __str__(self) -> str:
        lines = [f"scenario {self.scenario}"] if self.scenario else []
        lines += self.overrides
        if self.collections:
            lines += self._last_collections(self.collections)
        return "\n".join(lines) or "the pool model, with no defaults or prepayments"

    def _last_collections(self, columns: dict[str, list[Any]]) -> list[str]:
        """A table of the last few dates, without the pool's figures that are always zero."""
        dates = len(columns["date"])
        ending = ", ending" if dates > _DATES_SHOWN else ""
        lines = [f"supplied collections for {plural(dates, 'date')}{ending}:"]
        always_shown = {"interest", "par", *contract_of(self._deal).names}
        shown = [name for name, values in columns.items() if any(values) or name.casefold() in always_shown]
        width = max(map(len, shown))
        for name in shown:
            cells = [self._cell(name, value, ",.2f").rjust(18) for value in columns[name][-_DATES_SHOWN:]]
            lines.append(f"  {name:{width}}{''.join(cells)}")
        return lines


def pasteable_text(replay: Replay) -> str:
    """A replay that uses none of the deal's scenarios, as a block for the deal file and a CSV file."""
    lines = ["scenario counterexample:"]
    lines += [f"  {line}" for line in replay.overrides]
    lines.append("collections:")
    lines += [f"  {row}" for row in replay._csv().splitlines()]
    return "\n".join(lines)


def replay_of(play: Play, side: int) -> Replay:
    """What one of a play's deals was run on, up to the date that the play has reached."""
    assumptions = play.assumptions[side]
    scenario, lines = play.setups[side]
    columns = None
    if assumptions.collections:
        columns = {"date": [period.end for period in assumptions.periods[: play.played]]}
        for key, values in assumptions.collections.columns.items():
            columns[_heading(assumptions.contract, key)] = list(values[: play.played])
    return Replay(scenario.name.text if scenario else None, lines, columns, play.space.sides[side].deal)


def _heading(contract: Contract, key: str) -> str:
    """A column's heading. A figure of the pool needs `pool.` only if an input or index has its name."""
    if not key.startswith("pool."):
        return contract.names[key].name.text
    figure = key.removeprefix("pool.")
    return key if isinstance(contract.names.get(figure), n.Input | n.Index) else figure


def moved(contract: Contract, item: Any, folder: Path) -> Any:
    """A declaration or setting whose tapes and curves can be found from another folder."""
    if isinstance(item, n.Collateral):
        # Its other text, such as a heading of the tape, names no file.
        settings = [
            moved(contract, setting, folder) if target_key(setting.target) == "tape" else setting
            for setting in item.settings
        ]
        return item.but(settings=tuple(settings))
    if isinstance(item, n.Scenario):
        return item.but(settings=tuple(moved(contract, setting, folder) for setting in item.settings))
    if isinstance(item, n.Example):
        return item.but(lines=tuple(moved(contract, line, folder) for line in item.lines))
    if isinstance(item, n.Setting) and _can_name_a_file(target_key(item.target)):
        return item.but(segments=tuple(moved(contract, segment, folder) for segment in item.segments))
    if isinstance(item, n.Segment) and isinstance(item.value, n.Text):
        return item.but(value=n.Text(value=_path_from(folder, contract.folder / item.value.value)))
    return item


def _can_name_a_file(key: str) -> bool:
    """The text of the others is a rating, a state or a field of a loan."""
    if key in MIGRATION_SETTINGS:
        return key == "migration.matrix" or MIGRATION_SETTINGS[key].by_date
    return not key.startswith("purchase.") and key not in LOAN_STATES


def _path_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:
        # On Windows, no relative path leads to another drive.
        return file.resolve().as_posix()


def _numbered(name: str, separator: str, number: int) -> str:
    return name if number == 1 else f"{name}{separator}{number}"


def _write_new(folder: Path, stem: str, ending: str, text: str) -> str:
    """Write under the first free name, and give the path. A file that holds this very text is reused."""
    for number in count(1):
        path = folder / (_numbered(stem, "-", number) + ending)
        if not os.path.lexists(path):
            write_whole(path, text)
            break
        if path.is_file() and os.access(path, os.R_OK) and path.read_bytes() == text.encode():
            break
    # A leading dash would be taken for an option.
    return re.sub("^-", "./-", str(path))
