"""Translate a lowered program to terms, and prove the small lemmas that longer proofs stand on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf

from indenture.compiler.expressions import Movement, Reader, dust, just_above
from indenture.compiler.free_figures import FreeFigure
from indenture.compiler.ir import Port, Value, reachable
from indenture.compiler.operations import TINY
from indenture.dsl.diagnostics import InternalError
from indenture.dsl.vocabulary import MONEY, RATIO
from indenture.verify.proofs.questions import NEAR, Question
from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.terms import Algebra, Term


class Translation:
    """The exact term for each value of a program, with no smoothing. `read` gives the term for an input."""

    def __init__(
        self, algebra: Algebra, solver: Solver, reader: Reader, read: Callable[[Port], Term]
    ) -> None:
        self.algebra = algebra
        self.solver = solver
        self.read = read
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
        algebra = self.algebra
        term = self.add(value)
        # `a != b` adds two conditions that exclude each other.
        adds_conditions = term.operation == "add" and all(part.truth for part in term.arguments)
        if adds_conditions and Question(algebra.negate(algebra.both(*term.arguments))).holds(
            self.solver, NEAR[:1]
        ):
            self.terms[value] = term = algebra.either(*term.arguments)
        if not value.signed and term.low < 0 and self.doubt is None:
            if Question(algebra.at_most(algebra.zero, term)).holds(self.solver, NEAR):
                term.low = 0
            else:
                self.doubt = value.clause or "the accruals"

    def _term(self, value: Value) -> Term:
        algebra = self.algebra
        parts = [self.terms[argument] for argument in value.arguments]
        match value.operation:
            case "input" if isinstance(value.port.name, FreeFigure):
                return self.read(value.port._replace(name=self._with_terms(value.port.name)))
            case "input":
                return self.read(value.port)
            case "number":
                assert value.constant is not None
                return algebra.number(value.constant)
            case "maximum" if value.arguments[1].constant == TINY:
                # The guard of a divisor. No real total lies between zero and it.
                return algebra.choose(algebra.less(algebra.zero, parts[0]), *parts)
            case "less" if value.arguments[1].constant in self._inclusive:
                return algebra.at_most(parts[0], algebra.number(self._inclusive[value.arguments[1].constant]))
            case "add" | "subtract" | "multiply" | "divide" | "minimum" | "maximum" | "less":
                term: Term = getattr(algebra, value.operation)(*parts)
                return term
            case "least":
                return algebra.minimum(*parts)
            case "above":
                return algebra.at_most(algebra.zero, parts[0])
            case "select" | "blend":
                return algebra.choose(*parts)
            case "merge":
                return parts[1]
            case "cents":
                return algebra.cents(parts[0], str(value.data))
            case "power" if (
                parts[0].known and parts[0].data > 0 and parts[1].operation in ("number", "series")
            ):
                base = float(parts[0].data)
                years = parts[1]
                if years.known:
                    return algebra.number(base ** float(years.data))
                return algebra.series(years.arguments[0], (base ** float(span) for span in years.data))
        raise InternalError(f"no proof rule for `{value.operation}` at {value.clause}")

    def _with_terms(self, figure: FreeFigure) -> FreeFigure:
        """Terms, unlike a program's values, are shared between deals."""
        inputs = [value for value in figure.inputs if isinstance(value, Value)]
        for value in reachable(inputs):
            if value not in self.terms:
                self.add(value)
        return replace(figure, inputs=tuple(self.terms[value] for value in inputs))

    def relate_shares(self, movements: Sequence[Movement]) -> None:
        """Prove that each shared payment adds up, so that no longer proof need look at its quotients."""
        algebra = self.algebra
        for movement in movements:
            if movement.curing:
                self.intricate.add(self.terms[movement.amount])
            if len(movement.shares) < 2:
                continue
            amount = self.terms[movement.amount]
            shares = [self.terms[share] for share in movement.shares]
            claims = [self.terms[claim or movement.amount] for claim in movement.claims]
            owed = algebra.total(claims)
            facts = [algebra.equal(algebra.total(shares), amount), *map(algebra.spelt_out, shares, claims)]
            adds_up = Question(
                algebra.every(facts), [algebra.spelt_out(amount, owed)], hidden={amount, *claims}
            )
            within_claims = Question(algebra.at_most(amount, owed))
            if within_claims.holds(self.solver, NEAR) and adds_up.holds(self.solver, [inf]):
                for share in shares:
                    if not share.known:
                        share.facts += facts
                self.intricate.update(shares)
