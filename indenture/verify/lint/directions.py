"""Which way one step's payment can move an expression, from its form alone. Factors are taken as positive."""

from typing import assert_never

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.effects import POOL, Change, Effect, payee_effect
from indenture.dsl.reads import declared, loan_field, over_loans, parts, pool_figure
from indenture.verify.lint.steps import Step

_Directions = frozenset[int]
_STILL: _Directions = frozenset()
_UP = frozenset({1})
_DOWN = frozenset({-1})
_EITHER = _UP | _DOWN
_RISE_WITH_A_PAYMENT = ("paid", "interest_paid", "principal_paid")


def can_help(contract: Contract, step: Step, test: n.Test) -> bool:
    """Whether paying more in this step can move the test toward passing."""
    response = _Response(contract, step)
    coverage = contract.coverage(test)
    against = response.of(coverage.denominator) | response.of(coverage.trigger)
    return coverage.sign in response.of(coverage.numerator) | _reversed(against)


def _reversed(directions: _Directions) -> _Directions:
    return frozenset(-direction for direction in directions)


class _Response:
    def __init__(self, contract: Contract, step: Step) -> None:
        self.contract = contract
        self.spans = set(step.spans)
        self.of_terms: dict[str, _Directions] = {}
        """Each defined term is worked out once."""
        self.of_figures = {(key, "balance"): _UP for key in step.targets}
        if step.source:
            self.of_figures[step.source, "balance"] = _DOWN
        if isinstance(step.action, n.Reinvest):
            for figure in Effect(POOL, Change.PURCHASE).figures:
                self.of_figures[POOL, figure] = _UP
        for effect in map(payee_effect, step.payees):
            if effect.change != Change.BALANCE:
                for figure in effect.figures:
                    self.of_figures[effect.subject, figure] = _UP if figure in _RISE_WITH_A_PAYMENT else _DOWN

    def of(self, expr: n.Expr | None) -> _Directions:
        if expr is None:
            return _STILL
        match expr := n.concrete(expr):
            case n.Number() | n.Money() | n.Date() | n.Duration() | n.Truth() | n.Text():
                return _STILL
            case n.Name():
                return self._of_name(expr)
            case n.Attribute():
                return self._of_attribute(expr)
            case n.Under():
                return self._of_citation(expr)
            case n.Unary():
                return _reversed(self.of(expr.operand))
            case n.Binary() if expr.operator in ("-", "/"):
                return self.of(expr.left) | _reversed(self.of(expr.right))
            case n.Call() if expr.function.key in ("opening", "previous"):
                return _STILL
            case n.Call() if over_loans(self.contract, expr):
                moves = self.of_figures.get((POOL, "par")) or any(
                    self.of(part) for part in parts(expr) if isinstance(part, n.Expr)
                )
                return _EITHER if moves else _STILL
            case n.Binary() | n.Call() | n.Conditional() | n.List() | n.Range():
                return _STILL.union(*(self.of(part) for part in parts(expr) if isinstance(part, n.Expr)))
            case _:
                assert_never(expr)

    def _of_name(self, name: n.Name) -> _Directions:
        term = declared(self.contract, name)
        if not isinstance(term, n.Define):
            return _STILL
        if term.key not in self.of_terms:
            self.of_terms[term.key] = self.of(term.value)
        return self.of_terms[term.key]

    def _of_attribute(self, attribute: n.Attribute) -> _Directions:
        if loan_field(self.contract, attribute):
            return _STILL
        if isinstance(declared(self.contract, attribute.subject), n.Test):
            return _EITHER
        if pool_figure(attribute):
            subjects = [POOL]
        else:
            subjects = [party.key for party in self.contract.members(attribute.subject)]
        return _STILL.union(*(self.of_figures.get((key, attribute.field.key), _STILL) for key in subjects))

    def _of_citation(self, under: n.Under) -> _Directions:
        if under.measure == "due":
            return _STILL
        if under.measure == "unpaid":
            return _EITHER
        cited = self.contract.cited(under.citation)
        return _UP if any(clause.span in self.spans for clause in cited) else _STILL
