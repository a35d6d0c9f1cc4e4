"""A case as files and a command that run it again."""

import os
import re
import shlex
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
from indenture.dsl.vocabulary import RATIO, SCENARIO_SETTINGS, Rule
from indenture.runtime.flows import Flows
from indenture.runtime.trace import Condition, Entry, Payment, Reading
from indenture.verify.audit.invariants import Day
from indenture.verify.search.run_case import Play


@dataclass(frozen=True)
class Replay:
    """What one deal was run on."""

    scenario: str | None
    overrides: tuple[str, ...]
    collections: dict[str, list[Any]] | None
    """By column, `date` included. None if the pool model was used."""
    _deal: Deal = field(repr=False)

    @property
    def _bare(self) -> bool:
        """Whether it needs no scenario at all, which only an added one can say if the deal has others."""
        return self.scenario is None and bool(self._deal.scenarios)

    def run(self) -> Flows:
        """Run it again on the reference engine."""
        deal, scenario, lines = self._deal, self.scenario, self.overrides
        if self._bare:
            scenario, text = self._with_scenario(contract_of(deal).folder)
            deal, lines = (
                parse(text, folder=contract_of(deal).folder, tape=collateral_of(deal).replacement),
                (),
            )
        return deal.run(scenario, overrides=lines, collections=self.collections and self._columns())

    def _columns(self) -> dict[str, list[Any]]:
        return {name: values for name, values in (self.collections or {}).items() if name != "date"}

    def save(self, folder: str | os.PathLike[str] = ".", *, name: str = "counterexample") -> str:
        """Write new files, never over old ones, and give the `indenture run` command that replays them."""
        contract, target = contract_of(self._deal), Path(folder)
        try:
            target.mkdir(parents=True, exist_ok=True)
        except OSError as problem:
            raise error(f"cannot make this folder: {problem.strerror}", Span(str(target))) from None
        on_disk, tape = Path(contract.path).is_file(), collateral_of(self._deal).replacement
        if tape is not None and not isinstance(tape, str | os.PathLike):
            raise error("this deal's tape is not a file, so no command can replay it", help="use `run()`")
        stem = f"{Path(contract.path).stem if on_disk else 'deal'}-{name}"
        words = [contract.path, *["--scenario", self.scenario or ""] * bool(self.scenario)]
        words += [word for line in self.overrides for word in ("--set", line.replace(" = ", "=", 1))]
        # A `files` block would apply another file's headings and formats to the collections.
        if self.collections is None or self._bare or not on_disk or tape or contract.all(n.Files):
            scenario, text = self._with_scenario(target)
            words = [_write_new(target, stem, ".deal", text), "--scenario", scenario]
        if self.collections:
            words += ["--collections", _write_new(target, stem, ".csv", self._csv())]
        return shlex.join(["indenture", "run", *words])

    def _csv(self) -> str:
        columns = self.collections or {}
        rows = zip(
            *([name, *(self._cell(name, it) for it in columns[name])] for name in columns), strict=True
        )
        return "".join(",".join(row) + "\n" for row in rows)

    def _cell(self, name: str, value: Any, money: str = "f") -> str:
        contract = contract_of(self._deal)
        declared = contract.names.get(name.casefold())
        if not isinstance(value, Decimal):
            return str(value).lower()
        if isinstance(declared, n.Input | n.Index) and contract.unit(declared.name) == RATIO:
            return f"{(value * 100).normalize():f}%"
        return format(value + Decimal("0.00"), money)

    def _with_scenario(self, folder: Path) -> tuple[str, str]:
        """The name of an added scenario, and the deal's text with it, for a file in `folder`."""
        contract = contract_of(self._deal)
        names = (f"counterexample{f'_{k}' * (k > 1)}" for k in count(1))
        name = next(name for name in names if name not in contract.scenarios)
        settings = {}
        for setting in map(contract.setting, self.overrides):
            key = target_key(setting.target)
            family = SCENARIO_SETTINGS.get(key, Rule()).family
            settings[f"({family})" if family else key] = setting
        added = n.Scenario(
            name=n.Name(text=name),
            parent=n.Name(text=self.scenario) if self.scenario else None,
            settings=tuple(settings.values()) or (contract.setting("defaults = constant"),),
        )
        kept = (
            moved(contract, self._with_tape(item), folder)
            for item in (*contract.file.declarations, added)
            if not (self.collections and isinstance(item, n.Files))
        )
        return name, format_file(contract.file.but(declarations=tuple(kept)))

    def _with_tape(self, item: n.Declaration) -> n.Declaration:
        """A block that names the tape file which was loaded in place of its own."""
        tape = collateral_of(self._deal).replacement
        if not (isinstance(item, n.Collateral) and isinstance(tape, str | os.PathLike)):
            return item
        named = (n.Segment(value=n.Text(value=os.path.abspath(tape))),)
        lines = (it.but(segments=named) if target_key(it.target) == "tape" else it for it in item.settings)
        return item.but(settings=tuple(lines))

    def __str__(self) -> str:
        lines = [f"scenario {self.scenario}"] if self.scenario else []
        lines += self.overrides
        if columns := self.collections:
            dates = len(columns["date"])
            lines.append(
                f"supplied collections for {dates} date{'s' * (dates > 1)}{', ending' * (dates > 3)}:"
            )
            shown = [
                [name, *(self._cell(name, value, ",.2f") for value in values[-3:])]
                for name, values in columns.items()
                if any(values)
                or name in ("interest", "par")
                or name.casefold() in contract_of(self._deal).names
            ]
            width = max(len(row[0]) for row in shown)
            lines += [f"  {row[0]:{width}}{''.join(cell.rjust(18) for cell in row[1:])}" for row in shown]
        return "\n".join(lines) or "the pool model, with no defaults or prepayments"


def replay_of(play: Play, side: int) -> Replay:
    assumptions, (scenario, lines) = play.assumptions[side], play.setups[side]
    contract, columns = assumptions.contract, None
    if assumptions.collections:
        columns = {"date": [period.end for period in assumptions.periods[: play.played]]}
        for key, values in assumptions.collections.columns.items():
            figure = key.removeprefix("pool.")
            own = isinstance(contract.names.get(figure), n.Input | n.Index)
            heading = contract.names[key].name.text if key == figure else key if own else figure
            columns[heading] = list(values[: play.played])
    return Replay(scenario.name.text if scenario else None, lines, columns, play.space.sides[side].deal)


def moved(contract: Contract, item: Any, folder: Path) -> Any:
    """A declaration or setting whose tapes and curves can be found from another folder."""
    if isinstance(item, n.Collateral | n.Scenario | n.Example):
        part = "lines" if isinstance(item, n.Example) else "settings"
        lines = (
            line
            if isinstance(item, n.Collateral) and target_key(line.target) != "tape"
            else moved(contract, line, folder)
            for line in getattr(item, part)
        )
        return item.but(**{part: tuple(lines)})
    if not isinstance(item, n.Setting):
        return item

    def path(value: n.Expr) -> n.Expr:
        if not isinstance(value, n.Text):
            return value
        return n.Text(
            value=Path(
                os.path.relpath((contract.folder / value.value).resolve(), folder.resolve())
            ).as_posix()
        )

    return item.but(segments=tuple(segment.but(value=path(segment.value)) for segment in item.segments))


def _write_new(folder: Path, stem: str, ending: str, text: str) -> str:
    """Under the first free name. A file that already holds this very text is used as it is."""
    for k in count(1):
        path = folder / f"{stem}{f'-{k}' * (k > 1)}{ending}"
        if not os.path.lexists(path):
            write_whole(path, text)
        elif not (path.is_file() and os.access(path, os.R_OK) and path.read_bytes() == text.encode()):
            continue
        break
    return re.sub("^-", "./-", str(path))


def narrate(day: Day) -> str:
    """One date, clause by clause, without the claims that were nothing."""
    rows: list[tuple[str, Decimal | str, Decimal | str]] = []
    block = ""
    for event in day.events:
        heading, _, label = event.clause.partition(", clause ")
        inner = event.clauses[-1].clause.partition(", clause ")[2] if len(event.clauses) > 1 else ""
        label = inner if inner.startswith(label) else f"{label} {inner}".strip()
        row: tuple[str, Decimal | str, Decimal | str]
        if isinstance(event, Payment) and (event.paid or event.due):
            row = f"{event.payee} {event.debt}", "all offered" if event.due is None else event.due, event.paid
        elif isinstance(event, Reading) and not event.passes:
            ratio = event.numerator / event.denominator
            form = ".2%" if event.trigger < 100 else ",.2f"
            row = f"{event.test} fails: {ratio:{form}} against {event.trigger:{form}}", "", ""
        elif isinstance(event, Entry) and event.amount:
            row = f"{event.subject} {event.kind}", event.amount, ""
        elif isinstance(event, Condition) and not event.holds:
            row = "skipped: the condition is false", "", ""
        else:
            continue
        heading = heading or ("collected" if isinstance(event, Payment) else "deferred")
        rows += [(heading, "", "")] * (heading != block) + [
            (f"  {label} {row[0]}" if label else f"  {row[0]}", row[1], row[2])
        ]
        block = heading
    return "\n".join(
        (
            f"{text:42}" + "".join(f"{it:>17}" if isinstance(it, str) else f"{it:>17,.2f}" for it in figures)
        ).rstrip()
        for text, *figures in [(str(day.state.period.end), "due", "paid"), *rows]
    )
