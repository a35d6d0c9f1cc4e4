"""What each name, list of payees and citation in a deal refers to."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, error, listing, suggest
from indenture.dsl.vocabulary import BUILT_INS

T = TypeVar("T")
D = TypeVar("D", bound=n.Declaration)
N = TypeVar("N", bound=n.Named)

Party = n.Note | n.Fee | n.Account | n.Ledger
_NOTE_DEBTS = ("interest on", "deferred interest on", "principal of", "losses on", "current interest on")


class Payee(NamedTuple):
    party: n.Note | n.Fee | n.Account
    debt: str
    """`owed`, `current`, `arrears`, `arrears_interest`, `deferred`, `principal`, `losses` or `all`."""


_DEBTS = {
    None: "owed",
    "interest on": "owed",
    "current interest on": "current",
    "current": "current",
    "arrears of": "arrears",
    "interest on arrears of": "arrears_interest",
    "deferred interest on": "deferred",
    "principal of": "principal",
    "losses on": "losses",
}


class Scope:
    def __init__(self, file: n.File, lost: Iterable[str] = ()) -> None:
        self.file = file
        self.lost = frozenset(lost)
        self.names: dict[str, n.Named] = {}
        for declaration in self.all(n.Named):
            self.names.setdefault(declaration.key, declaration)
        self.scenarios = {scenario.name.key: scenario for scenario in self.all(n.Scenario)}
        self._members: dict[n.Expr, list[Party]] = {}
        self._open_groups: set[str] = set()

    def all(self, kind: type[D]) -> list[D]:
        return [declaration for declaration in self.file.declarations if isinstance(declaration, kind)]

    def find(self, name: n.Name, kind: type[N]) -> N:
        found = self.lookup(name, (kind,))
        assert isinstance(found, kind)
        return found

    def lookup(self, name: n.Name, kinds: tuple[type[n.Named], ...], noun: str = "") -> n.Named:
        found = self.names.get(name.key)
        if isinstance(found, kinds):
            return found
        noun = noun or kinds[0].__name__.lower()
        if found:
            raise error(f"`{name.text}` is {article(found.kind)}, not {article(noun)}", name.span)
        choices = [other.name.text for other in self.names.values() if isinstance(other, kinds)]
        raise self.unknown(name, noun, choices + list(BUILT_INS) * (noun == "name"))

    def unknown(self, name: n.Name, noun: str, choices: Iterable[str]) -> InputError:
        if name.key in self.lost:
            return InputError()
        choices = list(choices)
        known = {choice.casefold() for choice in choices}
        for cut, character in enumerate(name.text):
            left, right = name.text[:cut], name.text[cut + 1 :]
            if character == "-" and left.casefold() in known:
                # `A-3` among notes `A` and `A-2` is more likely a slip than a subtraction.
                subject = self.names.get(left.casefold())
                if noun in ("name", "attribute") and not isinstance(subject, n.Note):
                    hint = f"minus needs a space on each side: `{left} - {right}`"
                    return error(f"unknown {noun} `{name.text}`", name.span, hint)
        hint = f"use {listing(choices)}" if 0 < len(choices) <= 16 else ""
        if noun == "name":
            hint = "declare it with `define`, `param`, `input` or `index`"
        hint = suggest(name.text, choices) or hint
        return error(f"unknown {noun} `{name.text}`", name.span, hint)

    def scenario(self, name: n.Name) -> n.Scenario:
        if name.key not in self.scenarios:
            raise self.unknown(name, "scenario", (other.name.text for other in self.scenarios.values()))
        return self.scenarios[name.key]

    def lineage(self, scenario: n.Scenario) -> list[n.Scenario]:
        """A scenario's ancestors, oldest first, and then itself."""
        line = {scenario.name.key: scenario}
        while scenario.parent:
            if scenario.parent.key in line:
                raise error(f"scenario `{scenario.parent.text}` extends itself", scenario.parent.span)
            scenario = self.scenario(scenario.parent)
            line[scenario.name.key] = scenario
        return list(reversed(line.values()))

    def members(self, expr: n.Expr, noun: str = "note") -> list[Party]:
        """The notes, fees, accounts or ledgers that a name, range, group or list stands for."""
        if expr not in self._members:
            found = self._expand(expr, noun)
            _once([party.name.text for party in found], expr)
            self._members[expr] = found
        return self._members[expr]

    def _expand(self, expr: n.Expr, noun: str) -> list[Party]:
        if isinstance(expr, n.List):
            return [party for found in _each(self.members, expr.items, noun) for party in found]
        if isinstance(expr, n.Range):
            first = self.lookup(expr.first, (n.Note, n.Fee), noun)
            peers: list[Party] = [*self.all(n.Note)] if isinstance(first, n.Note) else [*self.all(n.Fee)]
            keys = [peer.key for peer in peers]
            start, stop = keys.index(first.key), keys.index(self.find(expr.last, type(first)).key)
            if start > stop:
                hint = f"write `{expr.last.text} through {expr.first.text}`, or list them one by one"
                raise error(f"`{expr.first.text}` is declared after `{expr.last.text}`", expr.span, hint)
            return peers[start : stop + 1]
        if not isinstance(expr, n.Name):
            raise error("expected the name of a note, fee or account", expr.span)
        found = self.lookup(expr, (n.Note, n.Fee, n.Account, n.Ledger, n.Group), noun)
        if not isinstance(found, n.Group):
            assert isinstance(found, Party)
            return [found]
        if found.key in self._open_groups:
            raise error(f"group `{found.name.text}` contains itself", expr.span)
        self._open_groups.add(found.key)
        try:
            return self.members(n.List(items=found.members, span=found.span))
        finally:
            self._open_groups.remove(found.key)

    def payees(self, action: n.Pay | n.Deposit) -> list[Payee]:
        if isinstance(action, n.Deposit):
            return [Payee(self.find(action.account, n.Account), "all")]
        debts: list[str | None] = []
        for claim in action.claims:
            debts.append(claim.debt or (debts[-1] if debts else None))
        found = [
            payee
            for payees in _each(lambda pair: self._claimed(*pair), zip(action.claims, debts, strict=True))
            for payee in payees
        ]
        for position, (party, debt) in enumerate(found):
            for other in found[:position]:
                overlap = {debt, other.debt} & {"current", "arrears", "arrears_interest"}
                if other.party is party and (
                    debt == other.debt or (overlap and "owed" in (debt, other.debt))
                ):
                    raise error(f"`{party.name.text}` is listed twice", action.span)
        return found

    def _claimed(self, claim: n.Claim, debt: str | None) -> list[Payee]:
        """`debt` is the claim's own, or else the last one written before it."""
        found = []
        for party in self.members(claim.payee, "note" if debt in _NOTE_DEBTS else "payee"):
            name, span = party.name.text, claim.payee.span
            if isinstance(party, n.Ledger):
                raise error(f"ledger `{name}` holds no cash", span, f"write `reduce {name} by ...`")
            own = debt if isinstance(party, n.Note) or debt not in _NOTE_DEBTS else claim.debt
            if isinstance(party, n.Account) or party.residual:
                if own is None:
                    found.append(Payee(party, "all"))
                    continue
                if not isinstance(party, n.Note) or own not in ("principal of", "losses on"):
                    raise error(
                        f"`{name}` is owed no fixed amount", span, f"write `pay {name}` in its own clause"
                    )
            elif isinstance(party, n.Fee) and own in _NOTE_DEBTS:
                raise error(f"`{name}` is a fee, not a note", span, f"write `pay {name}`")
            elif isinstance(party, n.Note) and own in (None, "current"):
                raise error(
                    f"say what `{name}` is paid", span, f"write `interest on {name}` or `principal of {name}`"
                )
            found.append(Payee(party, _DEBTS[own]))
        return found

    def block(self, name: n.Name) -> n.Waterfall | n.Sequence:
        found = self.lookup(name, (n.Waterfall, n.Sequence))
        assert isinstance(found, n.Waterfall | n.Sequence)
        return found

    def cited(self, citation: n.Citation, *, enclosed: bool = False) -> tuple[n.Clause, ...]:
        """The cited clauses. `enclosed` keeps nested ones inside their parents' conditions and caps."""
        block = self.block(citation.block)
        if citation.first is None:
            return block.clauses
        labels: dict[str, list[tuple[tuple[n.Clause, ...], int]]] = {}
        for label, parents, position in _labelled(block.clauses, "", ()):
            labels.setdefault(label, []).append((parents, position))

        def place(label: str) -> tuple[tuple[n.Clause, ...], int]:
            if label not in labels:
                if self.lost.issuperset(label.casefold().strip("().").split(")(")):
                    raise InputError
                hint = f"its labels are {', '.join(labels)}" if labels else ""
                raise error(f"`{block.name.text}` has no clause {label}", citation.span, hint)
            if len(labels[label]) > 1:
                raise error(f"`{block.name.text}` has more than one clause {label}", citation.span)
            return labels[label][0]

        parents, start = place(citation.first)
        last_parents, stop = place(citation.last or citation.first)
        if [parent.span for parent in parents] != [parent.span for parent in last_parents]:
            raise error(f"{citation.first} and {citation.last} are not in the same block", citation.span)
        if start > stop:
            raise error(f"{citation.first} comes after {citation.last}", citation.span)
        clauses = (_nested(parents[-1]) if parents else block.clauses)[start : stop + 1]
        for parent in reversed(parents) if enclosed else ():
            clauses = (parent.but(action=parent.action.but(clauses=clauses)),)
        return clauses

    def inner(self, action: n.Action) -> tuple[n.Clause, ...]:
        """The clauses that an action runs."""
        match action:
            case n.Block():
                return action.clauses
            case n.Split():
                return tuple(share.clause for share in action.shares)
            case n.Apply():
                return self.find(action.sequence, n.Sequence).clauses
            case n.Rerun():
                return self.cited(action.citation, enclosed=True)
            case n.Cure():
                return self.inner(action.remedy)
        return ()

    def seniors(self, note: n.Note) -> list[n.Note]:
        notes = self.all(n.Note)
        return notes[: [other.key for other in notes].index(note.key)]


def article(noun: str) -> str:
    noun = {"define": "defined term", "name": "value"}.get(noun, noun)
    return f"an {noun}" if noun[0] in "aeiou" else f"a {noun}"


def _nested(clause: n.Clause) -> tuple[n.Clause, ...]:
    return clause.action.clauses if isinstance(clause.action, n.Block) else ()


def _labelled(
    clauses: tuple[n.Clause, ...], prefix: str, parents: tuple[n.Clause, ...]
) -> Iterator[tuple[str, tuple[n.Clause, ...], int]]:
    for position, clause in enumerate(clauses):
        label = prefix + (clause.label or "")
        if clause.label:
            yield label, parents, position
        yield from _labelled(_nested(clause), label, (*parents, clause))


def _once(names: list[str], where: n.Node) -> None:
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise error(f"`{repeated}` is listed twice", where.span)


def _each(resolve: Callable[..., T], items: Iterable[object], *arguments: object) -> list[T]:
    """Resolve every item, and report all that fail together."""
    results, problems = [], []
    for item in items:
        try:
            results.append(resolve(item, *arguments))
        except InputError as problem:
            problems.append(problem)
    if problems:
        raise InputError(*(diagnostic for problem in problems for diagnostic in problem.diagnostics))
    return results
