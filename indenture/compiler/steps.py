"""Choose how a laid-out step runs: at once as bytecode, or several times as fast after a compile.

The two give the same bits, so the choice can change at any time, even within a job. Work is counted in
path-dates. The cost of a compile and that of a path-date both grow with the step, so one threshold serves
for steps of any size.
"""

from functools import cache as once
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from indenture.compiler import cache
from indenture.compiler.bytecode import Bytecode
from indenture.compiler.emit import emit
from indenture.compiler.layout import Layout

WORTH_COMPILING = 4_000_000
"""Bytecode loses about as much time over this many path-dates as a compile takes."""
WORTH_LOOKING_UP = 250_000
"""Likewise for writing the step's source, which is its key in the cache."""


class Routine:
    """One way to run a step: the `addresses` that `lanes.call_step` takes, and the `slots` that it needs."""

    def __init__(self, function: int, slots: int, bytecode: Bytecode | None = None) -> None:
        self.slots = slots
        # Holding the bytecode keeps its address good.
        self._bytecode = bytecode
        bytecode_address = bytecode.instructions.ctypes.data if bytecode else 0
        self.addresses = np.array([function, bytecode_address], dtype=np.int64)


class Step:
    """A layout, and the routines that have been made from it. Threads can share one."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._generated: Routine | None = None
        self._looked_up = False
        self._work_done = 0

    def cheapest(self, work: int, job_work: int) -> Routine:
        """The routine for a batch of `work` path-dates, in a job of `job_work` if that is known.

        Many small jobs, such as an optimiser's, add up to a compile too.
        """
        self._work_done += work
        total_work = max(self._work_done, job_work)
        if total_work >= WORTH_COMPILING:
            return self.generated()
        if total_work >= WORTH_LOOKING_UP and not self._looked_up:
            self._looked_up = True
            self._use(cache.step_address(self._source, build=None))
        return self._generated or self.bytecode

    @cached_property
    def bytecode(self) -> Routine:
        bytecode = Bytecode(self.layout)
        return Routine(_virtual_machine(), bytecode.slots, bytecode)

    def generated(self) -> Routine:
        """The step's own machine code, which is compiled now if it is not in the cache."""
        if self._generated is None:
            self._use(cache.step_address(self._source, self.llvm_module))
        assert self._generated
        return self._generated

    def llvm_module(self) -> Any:
        """Run the generated source, to trace it."""
        from indenture.compiler.vectors import trace

        names: dict[str, Any] = {}
        exec(compile(self._source, "<generated step>", "exec"), names)
        return trace(names["step"])

    @cached_property
    def _source(self) -> str:
        return emit({"step": self.layout})

    def _use(self, address: int | None) -> None:
        if address is not None:
            self._generated = Routine(address, self.layout.allocation.slots)


@once
def _virtual_machine() -> int:
    """The address of the function that runs bytecode."""
    from indenture.compiler import virtual_machine

    folder = Path(__file__).parent
    source = "".join((folder / name).read_text("utf-8") for name in ("bytecode.py", "virtual_machine.py"))
    address = cache.step_address(source, virtual_machine.build)
    assert address
    return address
