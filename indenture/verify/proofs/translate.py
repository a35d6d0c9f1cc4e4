"""Translate a lowered program to terms, and prove the small lemmas that longer proofs stand on."""

from collections.abc import Callable, Sequence
from math import inf

from indenture.compiler.expressions import Movement, Reader, dust, just_above
from indenture.compiler.ir import Port, Value
from indenture.compiler.operations import TINY
from indenture.dsl.diagnostics import InternalError
from indenture.dsl.vocabulary import MONEY, RATIO
from indenture.verify.proofs.questions import NEAR, Question
from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.terms import Algebra, Term


class Translation:
    """The hard form of a marked program, term for value."""

    def __init__(
        self, algebra: Algebra, solver: Solver, reader: Reader, read: Callable[[Port], Term]
    ) -> None:
        self.algebra, self.solver, self.read = algebra, solver, read
        # A cure spells `slack <= -margin` as a strict comparison with the next float.
        margins = (reader.margin(dust(unit)) for unit in (MONEY, RATIO))
        self._inclusive: dict[float | None, float] = {just_above(-margin): -margin for margin in margins}
        self.terms: dict[Value, Term] = {}
        self.intricate: set[Term] = set()
        """Cure amounts and shares. Most proofs need only their bounds, and what `relate_shares` found."""
        self.doubt: str | None = None
        """The first clause in which a figure that the compiler takes to be non-negative was not proved so."""

    def add(self, value: Value) -> Term:
        self.solver.check_time()
        self.terms[value] = term = self._term(value)
        return term

    def add_checked(self, value: Value) -> None:
        """Also prove the compiler's claim, if it makes one, that the value is never negative.

        The simplifier drops `max(x, 0)` on the strength of such claims. Each is proved from the program
        as it stands and from earlier claims alone, so the argument is an induction and not a circle.
        """
        x, term = self.algebra, self.add(value)
        # `a != b` adds two conditions that exclude each other.
        conditions = term.operation == "add" and all(part.truth for part in term.arguments)
        if conditions and Question(x.negate(x.both(*term.arguments))).holds(self.solver, NEAR[:1]):
            self.terms[value] = term = x.either(*term.arguments)
        if not value.signed and term.low < 0 and self.doubt is None:
            if Question(x.at_most(x.zero, term)).holds(self.solver, NEAR):
                term.low = 0
            else:
                self.doubt = value.clause or "the accruals"

    def _term(self, value: Value) -> Term:
        x, parts = self.algebra, [self.terms[argument] for argument in value.arguments]
        match value.operation:
            case "input":
                return self.read(value.port)
            case "number":
                assert value.constant is not None
                return x.number(value.constant)
            case "maximum" if value.arguments[1].constant == TINY:
                # The guard of a divisor. No real total lies between zero and it.
                return x.choose(x.less(x.zero, parts[0]), *parts)
            case "less" if value.arguments[1].constant in self._inclusive:
                return x.at_most(parts[0], x.number(self._inclusive[value.arguments[1].constant]))
            case "add" | "subtract" | "multiply" | "divide" | "minimum" | "maximum" | "less":
                term: Term = getattr(x, value.operation)(*parts)
                return term
            case "least":
                return x.minimum(*parts)
            case "above":
                return x.at_most(x.zero, parts[0])
            case "select" | "blend":
                return x.choose(*parts)
            case "merge":
                return parts[1]
            case "cents":
                return x.cents(parts[0], str(value.data))
            case "power" if (
                parts[0].known and parts[0].data > 0 and parts[1].operation in ("number", "series")
            ):
                base, years = float(parts[0].data), parts[1]
                if years.known:
                    return x.number(base ** float(years.data))
                return x.series(years.arguments[0], (base ** float(each) for each in years.data))
        raise InternalError(f"no proof rule for `{value.operation}` at {value.clause}")

    def relate_shares(self, movements: Sequence[Movement]) -> None:
        """Prove that each shared payment adds up, so that no longer proof need look at its quotients."""
        x = self.algebra
        for movement in movements:
            if movement.curing:
                self.intricate.add(self.terms[movement.amount])
            if len(movement.shares) < 2:
                continue
            amount, shares = self.terms[movement.amount], [self.terms[share] for share in movement.shares]
            claims = [self.terms[claim or movement.amount] for claim in movement.claims]
            owed = x.total(claims)
            facts = [x.equal(x.total(shares), amount), *map(x.spelt_out, shares, claims)]
            local = Question(x.every(facts), [x.spelt_out(amount, owed)], hidden={amount, *claims})
            if Question(x.at_most(amount, owed)).holds(self.solver, NEAR) and local.holds(self.solver, [inf]):
                for share in shares:
                    share.facts += [] if share.known else facts
                self.intricate.update(shares)
