"""The compiled programs of a deal, built once for each variant that is asked for."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

from indenture.compiler.derivatives import adjoint
from indenture.compiler.expressions import Reader
from indenture.compiler.forms import TAU, harden, soften
from indenture.compiler.ir import Port, Program, Value
from indenture.compiler.kernels import Backend, Kernel
from indenture.compiler.loan_sums import LoanShape
from indenture.compiler.lower import lower, observe_expressions
from indenture.compiler.metrics import observe_metrics
from indenture.compiler.pool import PurchaseShape
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract


@dataclass(frozen=True)
class Variant:
    """Which kernel of a deal to build. No value from a scenario is in here."""

    metrics: bool = True
    columns: tuple[n.Expr, ...] = ()
    soft: bool = False
    backend: Backend = "numba"
    simplify: bool = True
    vintages: PurchaseShape | None = None
    loans: LoanShape | None = None


class Programs:
    """The step that runs one date, and the program that gives the state before the first."""

    def __init__(self, contract: Contract, variant: Variant) -> None:
        def observe(reader: Reader) -> dict[Port, Value]:
            metrics = observe_metrics(reader) if variant.metrics else {}
            return metrics | dict(observe_expressions(variant.columns)(reader))

        def in_form(program: Program) -> Program:
            return soften(program) if variant.soft else harden(program, simplify=variant.simplify)

        lowered = lower(
            contract,
            observe,
            variant.columns,
            simplify=variant.simplify,
            vintages=variant.vintages,
            loans=variant.loans,
        )
        self.kernel = Kernel(in_form(lowered.step), variant.backend)
        self.states = self.kernel.layout.states
        outputs = {Port("output", name): lowered.start.outputs[Port("state", name)] for name in self.states}
        self.start = in_form(Program(outputs))

    @cached_property
    def start_reverse(self) -> Program:
        return adjoint(self.start, [TAU])


_PROGRAMS: WeakKeyDictionary[Contract, dict[Variant, Programs]] = WeakKeyDictionary()


def programs(contract: Contract, variant: Variant) -> Programs:
    built = _PROGRAMS.setdefault(contract, {})
    if variant not in built:
        built[variant] = Programs(contract, variant)
    return built[variant]
