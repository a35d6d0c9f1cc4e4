"""One generated case, run on each engine at most once."""

import random
from decimal import localcontext
from functools import cache, cached_property

import numpy as np

from indenture.api.internals import assume, contract_of
from indenture.compiler.layout import LANES
from indenture.dsl import nodes as n
from indenture.numerics.sampling import Paths, Sampling
from indenture.runtime.columns import columns
from indenture.runtime.compiled.plan import Plan, Request, Worker
from indenture.runtime.compiled.programs import Variant
from indenture.runtime.compiled.single_path import draw_path, run_compiled
from indenture.runtime.reference.run import interpret
from indenture.scenario.values import PRECISION, ZERO, to_cents
from indenture.verify.strategies.cases import make_case, make_deal
from indenture.verify.strategies.choices import RandomChoices


def numbered(number, *, rounding=None, small=None, managed=False, **options):
    """The case with this number. Unlike Hypothesis's examples, no two are alike."""
    choices = RandomChoices(random.Random(number).randrange)
    deal = make_deal(choices, rounding, small, managed=managed)
    case = next(filter(None, (make_case(choices, deal, **options) for _ in range(20))), None)
    assert case, f"deal {number} refuses every scenario"
    return Trial(case, number)


@cache
def kept(number):
    """A full-size case that several tests share."""
    return numbered(number, small=False)


class Trial:
    def __init__(self, case, number=0):
        self.case, self.number, self.contract = case, number, contract_of(case.deal)

    def of(self, case):
        """The same kind of trial, of another case."""
        return Trial(case, self.number)

    @cached_property
    def assumptions(self):
        case = self.case
        with localcontext(PRECISION):
            return assume(case.deal, case.scenario, case.overrides, case.collections)

    @cached_property
    def par(self):
        with localcontext(PRECISION):
            return float(self.assumptions.original_par)

    @cached_property
    def receipts(self):
        """A column for what each `receive` brings in. One inside a split cannot be cited, and gives None."""

        def search(block, clauses, prefix):
            for clause in clauses:
                label, action = prefix and clause.label and prefix + clause.label, clause.action
                if isinstance(action, n.Receive):
                    yield label and f"paid under {block}{label}"
                elif isinstance(action, n.Block | n.Split):
                    inside = label if isinstance(action, n.Block) else None
                    yield from search(block, self.contract.inner(action), inside)

        blocks = [*self.contract.all(n.Waterfall), *self.contract.all(n.Sequence)]
        return [found for block in blocks for found in search(block.name.text, block.clauses, " ")]

    @cached_property
    def columns(self):
        return columns(self.contract, filter(None, self.receipts))

    def interpret(self, path=None):
        case, a = self.case, self.assumptions
        with localcontext(PRECISION):
            draw = draw_path(a, case.seed, case.path if path is None else path) if a.random else None
            return interpret(a, self.columns, draw)

    @cached_property
    def reference(self):
        return self.interpret()

    def compiled(self, tau=None, simplify=True):
        case = self.case
        with localcontext(PRECISION):
            return run_compiled(
                self.assumptions, self.columns, case.seed, case.path, tau, backend="numpy", simplify=simplify
            )

    @cached_property
    def ir(self):
        return self.compiled()

    def plan(self, backend, tau=None):
        exprs = (expr for column in self.columns for expr in (column.expr, column.denominator) if expr)
        variant = Variant(False, tuple(dict.fromkeys(exprs)), tau is not None, backend)
        return Plan(Request(self.assumptions, variant, tau))

    def lanes(self, plan):
        """Every output, as (outputs, dates, paths): a block of different paths, then a block of one path."""
        worker = Worker(plan, 2 * LANES)
        worker.run(self.paths(LANES + 1))
        return np.array(worker.output)

    def paths(self, count):
        return Sampling(count, self.case.seed).draw(0, count) if self.assumptions.random else Paths.blank()

    def opening_cash(self, rounded):
        a, mode = self.assumptions, self.contract.terms.rounding if rounded else None
        with localcontext(PRECISION):
            balances = [
                a.constant(f"{account.key}.balance", a.read(account.opening) if account.opening else ZERO)
                for account in self.contract.all(n.Account)
            ]
            return float(sum(to_cents(balance, mode) for balance in balances))
