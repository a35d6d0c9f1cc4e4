"""What each name, list of payees and citation in a deal refers to."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeVar, assert_never

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, Span, error, listing, suggest
from indenture.dsl.loan_vocabulary import RATING_COMPARISONS, RATING_FUNCTIONS
from indenture.dsl.lookups import LookupTable
from indenture.dsl.ratings import Rating, rating_spelt
from indenture.dsl.vocabulary import BUILT_INS

T = TypeVar("T")
D = TypeVar("D", bound=n.Declaration)
N = TypeVar("N", bound=n.Named)

Party = n.Note | n.Fee | n.Account | n.Ledger
_NOTE_DEBTS = ("interest on", "deferred interest on", "principal of", "losses on", "current interest on")


class Payee(NamedTuple):
    """One claim in a payment: who is paid, and which of its debts."""

    party: n.Note | n.Fee | n.Account
    debt: str
    """`owed`, `current`, `arrears`, `arrears_interest`, `deferred`, `principal`, `losses` or `all`."""


class PayeeCap(NamedTuple):
    """`(up to LIMIT)` after one payee. Like a clause, it is known by its span."""

    span: Span
    limit: n.Expr


_MOST_CHOICES_LISTED = 16
_PARTS_OF_OWED = ("current", "arrears", "arrears_interest")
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


class _Position(NamedTuple):
    """Where a clause stands in a waterfall or sequence."""

    parents: tuple[n.Clause, ...]
    """The clauses that it is nested in, outermost first."""
    offset: int
    """Among the clauses of its own block."""


class Scope:
    """Looks names up in one deal. A failed look-up raises the `InputError` that the user should see."""

    def __init__(self, file: n.File, lost: Iterable[str] = ()) -> None:
        """`lost` holds the words on lines that did not parse. An unknown name among them fails in silence."""
        self.file = file
        self.lost = frozenset(lost)
        self.names: dict[str, n.Named] = {}
        for declaration in self.all(n.Named):
            self.names.setdefault(declaration.key, declaration)
        self.scenarios = {scenario.name.key: scenario for scenario in self.all(n.Scenario)}
        self.columns: dict[str, n.Column] = {}
        for column in self.all(n.Column):
            self.columns.setdefault(column.name.key, column)
        self._tables: dict[str, LookupTable] = {}
        self._members: dict[n.Expr, list[Party]] = {}
        self._open_groups: set[str] = set()

    def all(self, kind: type[D]) -> list[D]:
        """Every declaration of a kind, in written order."""
        return [declaration for declaration in self.file.declarations if isinstance(declaration, kind)]

    def table(self, lookup: n.Lookup) -> LookupTable:
        """The keys and values of a lookup table."""
        if lookup.key not in self._tables:
            self._tables[lookup.key] = LookupTable(lookup)
        return self._tables[lookup.key]

    def rating_named(self, name: n.Name) -> Rating | None:
        """The rating that a bare word such as `B2` stands for, unless the deal has a name that hides it."""
        if name.key in self.names or name.key in self.lost:
            return None
        return rating_spelt(name.text)

    @cached_property
    def uses_ratings(self) -> bool:
        """Whether the deal has any use for a rating. If not, `B2` is more likely a mistaken name."""
        for node in self.file.walk():
            if isinstance(node, n.Name) and node.key in RATING_FUNCTIONS:
                return True
            if isinstance(node, n.Binary) and node.operator in RATING_COMPARISONS:
                return True
        return False

    def find(self, name: n.Name, kind: type[N]) -> N:
        """The declaration of a name, which must be of this kind."""
        declaration = self.lookup(name, (kind,))
        assert isinstance(declaration, kind)
        return declaration

    def lookup(self, name: n.Name, kinds: tuple[type[n.Named], ...], noun: str = "") -> n.Named:
        """The declaration of a name, which must be of one of these kinds. `noun` is the word for them all."""
        declaration = self.names.get(name.key)
        if isinstance(declaration, kinds):
            return declaration
        noun = noun or kinds[0].__name__.lower()
        if declaration:
            raise error(f"`{name.text}` is {article(declaration.kind)}, not {article(noun)}", name.span)
        choices = [other.name.text for other in self.names.values() if isinstance(other, kinds)]
        if noun == "name":
            choices += BUILT_INS
        raise self.unknown(name, noun, choices)

    def unknown(self, name: n.Name, noun: str, choices: Iterable[str]) -> InputError:
        """The error for a name that is none of `choices`, with the likeliest cause as its help.

        Args:
            name: What the user wrote.
            noun: The kind of thing wanted, such as `note`. For any value in an expression it is `name`.
            choices: The spellings that would do.
        """
        if name.key in self.lost:
            return InputError()
        choices = list(choices)
        hint = self._minus_hint(name, choices) if noun in ("name", "attribute") else ""
        hint = hint or suggest(name.text, choices)
        if not hint and noun == "name":
            hint = "declare it with `define`, `param`, `input` or `index`"
        elif not hint and 0 < len(choices) <= _MOST_CHOICES_LISTED:
            hint = f"use {listing(choices)}"
        return error(f"unknown {noun} `{name.text}`", name.span, hint)

    def _minus_hint(self, name: n.Name, choices: list[str]) -> str:
        """Help for a name such as `a-b` that was meant as a subtraction, or an empty string."""
        known = {choice.casefold() for choice in choices}
        for position, character in enumerate(name.text):
            left = name.text[:position]
            if character != "-" or left.casefold() not in known:
                continue
            # `A-3` among notes `A` and `A-2` is more likely a wrong name than a subtraction.
            if not isinstance(self.names.get(left.casefold()), n.Note):
                return f"minus needs a space on each side: `{left} - {name.text[position + 1 :]}`"
        return ""

    def scenario(self, name: n.Name) -> n.Scenario:
        if name.key not in self.scenarios:
            raise self.unknown(name, "scenario", (other.name.text for other in self.scenarios.values()))
        return self.scenarios[name.key]

    def lineage(self, scenario: n.Scenario) -> list[n.Scenario]:
        """A scenario's ancestors, oldest first, and then itself."""
        descent = {scenario.name.key: scenario}
        while scenario.parent:
            if scenario.parent.key in descent:
                raise error(f"scenario `{scenario.parent.text}` extends itself", scenario.parent.span)
            scenario = self.scenario(scenario.parent)
            descent[scenario.name.key] = scenario
        return list(reversed(descent.values()))

    def members(self, expr: n.Expr, noun: str = "note") -> list[Party]:
        """The notes, fees, accounts or ledgers that a name, range, group or list stands for."""
        if expr not in self._members:
            parties = self._expand(expr, noun)
            _refuse_repeats([party.name.text for party in parties], expr)
            self._members[expr] = parties
        return self._members[expr]

    def _expand(self, expr: n.Expr, noun: str) -> list[Party]:
        if isinstance(expr, n.List):
            return _resolve_all(self.members, [(item, noun) for item in expr.items])
        if isinstance(expr, n.Range):
            return self._expand_range(expr, noun)
        if not isinstance(expr, n.Name):
            raise error("expected the name of a note, fee or account", expr.span)
        declaration = self.lookup(expr, (n.Note, n.Fee, n.Account, n.Ledger, n.Group), noun)
        if not isinstance(declaration, n.Group):
            assert isinstance(declaration, Party)
            return [declaration]
        if declaration.key in self._open_groups:
            raise error(f"group `{declaration.name.text}` contains itself", expr.span)
        self._open_groups.add(declaration.key)
        try:
            return self.members(n.List(items=declaration.members, span=declaration.span))
        finally:
            self._open_groups.remove(declaration.key)

    def _expand_range(self, expr: n.Range, noun: str) -> list[Party]:
        """The notes, or the fees, from one to another in the order that they are declared."""
        first = self.lookup(expr.first, (n.Note, n.Fee), noun)
        last = self.find(expr.last, type(first))
        peers: list[Party] = [*self.all(n.Note)] if isinstance(first, n.Note) else [*self.all(n.Fee)]
        keys = [peer.key for peer in peers]
        start = keys.index(first.key)
        stop = keys.index(last.key)
        if start > stop:
            hint = f"write `{expr.last.text} through {expr.first.text}`, or list them one by one"
            raise error(f"`{expr.first.text}` is declared after `{expr.last.text}`", expr.span, hint)
        return peers[start : stop + 1]

    def payees(self, action: n.Pay | n.Deposit) -> list[Payee]:
        """Each claim that an action pays, with its groups and ranges written out."""
        if isinstance(action, n.Deposit):
            return [Payee(self.find(action.account, n.Account), "all")]
        # In `interest on A, B` the debt carries on to `B`.
        claims_and_debts = []
        debt = None
        for claim in action.claims:
            debt = claim.debt or debt
            claims_and_debts.append((claim, debt))
        payees = _resolve_all(self._claimed, claims_and_debts)
        for position, payee in enumerate(payees):
            if any(_overlap(payee, earlier) for earlier in payees[:position]):
                raise error(f"`{payee.party.name.text}` is listed twice", action.span)
        return payees

    def payee_caps(self, action: n.Action) -> dict[Payee, PayeeCap]:
        """The cap of each payee of an action that has one of its own."""
        if not isinstance(action, n.Pay):
            return {}
        caps = {}
        debt = None
        for claim in action.claims:
            debt = claim.debt or debt
            if claim.limit:
                payee, *others = self._claimed(claim, debt)
                if others:
                    hint = "give each payee its own cap, or put one for them all at the end of the clause"
                    raise error("a cap in brackets is for one payee", claim.span, hint)
                caps[payee] = PayeeCap(claim.span, claim.limit)
        return caps

    def _claimed(self, claim: n.Claim, debt: n.Debt | None) -> list[Payee]:
        """`debt` is the claim's own, or else the last one written before it."""
        only_for_notes = debt in _NOTE_DEBTS
        payees = []
        for party in self.members(claim.payee, "note" if only_for_notes else "payee"):
            # In `interest on A, trustee_fee` it does not carry on to the fee.
            carries_on = isinstance(party, n.Note) or not only_for_notes
            payees.append(_payee(party, debt if carries_on else claim.debt, claim.payee.span))
        return payees

    def block(self, name: n.Name) -> n.Waterfall | n.Sequence:
        """The waterfall or sequence of this name."""
        block = self.lookup(name, (n.Waterfall, n.Sequence))
        assert isinstance(block, n.Waterfall | n.Sequence)
        return block

    def cited(self, citation: n.Citation, *, enclosed: bool = False) -> tuple[n.Clause, ...]:
        """The cited clauses. `enclosed` keeps nested ones inside their parents' conditions and caps."""
        block = self.block(citation.block)
        if citation.first is None:
            return block.clauses
        labels: dict[str, list[_Position]] = {}
        for label, position in _labelled(block.clauses, "", ()):
            labels.setdefault(label, []).append(position)

        def locate(label: str) -> _Position:
            if label not in labels:
                if self.lost.issuperset(label.casefold().strip("().").split(")(")):
                    raise InputError
                hint = f"its labels are {', '.join(labels)}" if labels else ""
                raise error(f"`{block.name.text}` has no clause {label}", citation.span, hint)
            if len(labels[label]) > 1:
                raise error(f"`{block.name.text}` has more than one clause {label}", citation.span)
            return labels[label][0]

        first = locate(citation.first)
        last = locate(citation.last or citation.first)
        if [parent.span for parent in first.parents] != [parent.span for parent in last.parents]:
            raise error(f"{citation.first} and {citation.last} are not in the same block", citation.span)
        if first.offset > last.offset:
            raise error(f"{citation.first} comes after {citation.last}", citation.span)
        siblings = _nested(first.parents[-1]) if first.parents else block.clauses
        clauses = siblings[first.offset : last.offset + 1]
        if enclosed:
            for parent in reversed(first.parents):
                clauses = (parent.but(action=parent.action.but(clauses=clauses)),)
        return clauses

    def inner(self, action: n.Action) -> tuple[n.Clause, ...]:
        """The clauses that an action runs."""
        match action := n.concrete(action):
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
            case (
                n.Pay()
                | n.Deposit()
                | n.Draw()
                | n.Reinvest()
                | n.Receive()
                | n.Sell()
                | n.Write()
                | n.Book()
            ):
                return ()
            case _:
                assert_never(action)

    def seniors(self, note: n.Note) -> list[n.Note]:
        """The notes that are declared before this one."""
        notes = self.all(n.Note)
        position = [other.key for other in notes].index(note.key)
        return notes[:position]


def _payee(party: Party, debt: n.Debt | None, span: Span) -> Payee:
    """A party with the debt that is written for it, if it can be owed such a debt."""
    name = party.name.text
    if isinstance(party, n.Ledger):
        raise error(f"ledger `{name}` holds no cash", span, f"write `reduce {name} by ...`")
    if isinstance(party, n.Account) or party.residual:
        if debt is None:
            return Payee(party, "all")
        if not isinstance(party, n.Note) or debt not in ("principal of", "losses on"):
            raise error(f"`{name}` is owed no fixed amount", span, f"write `pay {name}` in its own clause")
    elif isinstance(party, n.Fee) and debt in _NOTE_DEBTS:
        raise error(f"`{name}` is a fee, not a note", span, f"write `pay {name}`")
    elif isinstance(party, n.Note) and debt in (None, "current"):
        hint = f"write `interest on {name}` or `principal of {name}`"
        raise error(f"say what `{name}` is paid", span, hint)
    return Payee(party, _DEBTS[debt])


def _overlap(one: Payee, other: Payee) -> bool:
    """Whether two claims are the same, or one is a part of the other."""
    if one.party is not other.party:
        return False
    debts = {one.debt, other.debt}
    return len(debts) == 1 or ("owed" in debts and not debts.isdisjoint(_PARTS_OF_OWED))


def article(noun: str) -> str:
    """A kind of thing as a message says it, with `a` or `an`."""
    noun = {"define": "defined term", "name": "value"}.get(noun, noun)
    return f"an {noun}" if noun[0] in "aeiou" else f"a {noun}"


def _nested(clause: n.Clause) -> tuple[n.Clause, ...]:
    return clause.action.clauses if isinstance(clause.action, n.Block) else ()


def _labelled(
    clauses: tuple[n.Clause, ...], prefix: str, parents: tuple[n.Clause, ...]
) -> Iterator[tuple[str, _Position]]:
    """Each labelled clause, under its full label such as `(A)(ii)`."""
    for offset, clause in enumerate(clauses):
        label = prefix + (clause.label or "")
        if clause.label:
            yield label, _Position(parents, offset)
        yield from _labelled(_nested(clause), label, (*parents, clause))


def _refuse_repeats(names: list[str], where: n.Node) -> None:
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise error(f"`{repeated}` is listed twice", where.span)


def _resolve_all(resolve: Callable[..., list[T]], calls: Iterable[tuple[object, ...]]) -> list[T]:
    """Join what `resolve` gives for each set of arguments, and report all that fail together."""
    results = []
    problems = []
    for arguments in calls:
        try:
            results += resolve(*arguments)
        except InputError as problem:
            problems.append(problem)
    if problems:
        raise InputError(*(diagnostic for problem in problems for diagnostic in problem.diagnostics))
    return results
