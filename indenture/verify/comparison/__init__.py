"""Compare two encodings: in their terms, and in what they pay."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import localcontext
from itertools import groupby
from typing import TYPE_CHECKING, Literal

from indenture.api.deal import Deal, load, parse
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.printer import format_file, format_setting
from indenture.dsl.settings import target_key
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import PRECISION
from indenture.verify.comparison.meaning import match_names, renamed
from indenture.verify.comparison.payments import Difference, Found, Payments
from indenture.verify.comparison.scenarios import is_term, shared_setups
from indenture.verify.comparison.terms import Change, changes
from indenture.verify.search.cases import Side, Space
from indenture.verify.search.run_case import Play
from indenture.verify.search.runner import Search, check_options, plural, proof_lines, wrapped
from indenture.verify.search.shrinking import shrink

if TYPE_CHECKING:
    from indenture.verify.proofs import Proof

_SHOWN = 12
"""Changes of one subject. A new tape would otherwise fill the screen."""


@dataclass(frozen=True)
class Comparison:
    status: Literal["identical", "proved", "searched", "different"]
    """`identical` terms pay alike. `searched` means only that no difference was found."""
    renamed: Mapping[str, str]
    """The new name for each old one."""
    changes: tuple[Change, ...]
    difference: Difference | None
    proof: Proof | None
    seed: int
    runs: int
    dates: int

    @property
    def alike(self) -> bool:
        """Whether no payment is known to differ."""
        return self.status != "different"

    def __str__(self) -> str:
        pairs = ", ".join(f"{old} -> {new}" for old, new in self.renamed.items())
        parts = [wrapped(f"Taken as renamed: {pairs}")] * bool(pairs)
        for title, terms in (("Terms that differ", True), ("Scenarios and invariants that differ", False)):
            if lines := list(self._lines(terms)):
                parts.append("\n".join([title, *lines]))
        if self.proof:
            parts.append("\n".join(["Proof", *proof_lines([self.proof])]))
        searched = f"{plural(self.runs, 'run')} and {plural(self.dates, 'date')}, seed {self.seed}"
        verdicts = {
            "identical": "They pay alike on the same assumptions: their terms are identical.",
            "proved": f"They pay alike: proved, and no difference in {searched}.",
            "searched": f"No difference in payments was found in {searched}. This is searched, not proved.",
            "different": "They pay differently, as the solver's counterexample shows.",
        }
        return "\n\n".join([*parts, str(self.difference or wrapped(verdicts[self.status]))])

    def _lines(self, terms: bool) -> Iterator[str]:
        for subject, group in groupby(
            (it for it in self.changes if it.is_term == terms), lambda it: it.subject
        ):
            found = list(group)
            yield f"  {subject}"
            for change in found[:_SHOWN]:
                for sign, text, span in (
                    ("-", change.old, change.old_span),
                    ("+", change.new, change.new_span),
                ):
                    yield from [f"  {span.line or '':5} {sign} {text}"] * bool(text)
            yield from [f"          and {len(found) - _SHOWN:,} more"] * (len(found) > _SHOWN)


def diff(
    old: Deal | str | os.PathLike[str],
    new: Deal | str | os.PathLike[str],
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    collections: Supply | None = None,
    cases: int = 150,
    seed: int = 0,
    time_limit: float = 20,
) -> Comparison:
    """List what differs, search for a case that the two pay differently, and try to prove that none exists.

    Both deals always run on the same assumptions. The options are those of `verify`.
    """
    check_options(cases, seed, time_limit)
    old, new = (deal if isinstance(deal, Deal) else load(deal) for deal in (old, new))
    to_old = match_names(contract_of(old), contract_of(new))
    to_new = {name.casefold(): contract_of(new).names[key].name.text for key, name in to_old.items()}
    pinned = read_overrides(contract_of(old), overrides)
    lines = [tuple(format_setting(renamed(it, names)) for it in pinned) for names in ({}, to_new)]
    payments, found = Payments(to_old), list[Found]()

    def judge(play: Play) -> bool:
        found.extend(filter(None, [payments.first(play)]))
        return bool(found)

    with localcontext(PRECISION):
        listed = changes(old, new, to_old)
        bases = [
            [setup._replace(lines=setup.lines + own) for setup, own in zip(base, lines, strict=True)]
            for base in shared_setups((old, new), (to_new, to_old), scenario)
        ]
        sides = [Side(old), Side(new, {key: name.casefold() for key, name in to_new.items()})]
        space = Space(sides, bases, (target_key(setting.target) for setting in pinned))
        search, same_terms = Search(space, own=False), not any(change.is_term for change in listed)
        identical = same_terms and _same_constants(space)
        if not identical:
            search.run(cases, seed, collections, judge)
        difference = None
        if found:
            smallest = shrink(found[0], lambda case: payments.first(Play(space, case, own=False)))
            difference = payments.describe(smallest)
        # The solver takes params and sizes from the files, so cannot speak for overrides of them.
        as_written = _same_constants(space) and not any(is_term(old, key) for key in space.pinned)
        provable = as_written and not (identical or difference)
    status: Literal["identical", "proved", "searched", "different"]
    status, proof = "identical" if identical else "different" if difference else "searched", None
    if provable and time_limit:
        from indenture.verify.proofs import prove_alike

        proof = prove_alike(old, _respelt(new, to_old), time_limit=time_limit)
        if proof.status == "proved":
            status = "proved"
        elif proof.status == "refuted" and not proof.may_be_unreachable:
            status = "different"
    names = {contract_of(old).names[key].name.text: name for key, name in to_new.items()}
    return Comparison(status, names, tuple(listed), difference, proof, seed, search.runs, search.dates)


def _same_constants(space: Space) -> bool:
    """Whether no scenario gives one deal a param or a note size that it does not give the other."""
    new = space.sides[1]
    for before, after in space.plain:
        for item in (*before.contract.all(n.Param), *before.contract.all(n.Note)):
            ending = ".size" * isinstance(item, n.Note)
            keys = item.key + ending, new.key(item.key) + ending
            settings = before.settings.get(keys[0]), after.settings.get(keys[1])
            twin = after.contract.names.get(new.key(item.key))
            declared = [
                it is None or it.span == own.span
                for it, own in zip(settings, (item, twin or item), strict=True)
            ]
            if not all(declared) and before.constant(keys[0]) != after.constant(keys[1]):
                return False
    return True


def _respelt(deal: Deal, names: Mapping[str, str]) -> Deal:
    if not names:
        return deal
    contract = contract_of(deal)
    text = format_file(renamed(contract.file, names))
    try:
        return parse(text, folder=contract.folder, tape=collateral_of(deal).replacement)
    except InputError:
        # Its tape may spell an index the new way.
        return deal


def assert_alike(
    old: Deal | str | os.PathLike[str],
    new: Deal | str | os.PathLike[str],
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    collections: Supply | None = None,
    cases: int = 150,
    seed: int = 0,
    time_limit: float = 20,
) -> Comparison:
    """`diff` for a test. A difference in payments raises `AssertionError`."""
    __tracebackhide__ = True
    report = diff(
        old,
        new,
        scenario,
        overrides=overrides,
        collections=collections,
        cases=cases,
        seed=seed,
        time_limit=time_limit,
    )
    if not report.alike:
        raise AssertionError(str(report))
    return report
