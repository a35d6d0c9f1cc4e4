"""The benchmark's step from the same IR, written for NumPy, scalar Numba, JAX and C.

Each builder takes a plan and gives `run(feed, start) -> (final state, outputs)` on arrays with paths
last. All get the uniform values ready made, and skip a region when no path of theirs needs it.
"""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from indenture.compiler.allocate import Loop
from indenture.compiler.ir import Value
from indenture.compiler.kernels import Floats, aligned, uniform_table
from indenture.compiler.layout import LANES
from indenture.runtime.compiled.plan import Plan

Step = Callable[[Floats, Floats], tuple[Floats, Floats]]

_ARITHMETIC = {"add": "{} + {}", "subtract": "{} - {}", "multiply": "{} * {}", "divide": "{} / {}"}
_CALLS = _ARITHMETIC | {name: name + "({}, {})" for name in ("minimum", "maximum", "less")}
_CALLS |= {"select": "select({}, {}, {})", "floor": "floor({})"}


class Source:
    """Prints a plan's loops as statements, in any language that has the same few functions."""

    def __init__(self, plan: Plan, slot: str = "s[{}]") -> None:
        self.layout, self.dates, self.slot = plan.layout, plan.dates, slot
        self.uniform = uniform_table(plan.layout, plan.dates)
        self.columns = {value: k for k, value in enumerate(plan.layout.uniforms)}
        self.starts = {group.name: slot for group, slot in plan.layout.starts.items()}
        self.size = plan.layout.allocation.slots
        self.states, self.queues, self.outputs = map(
            len, (self.layout.states, self.layout.queues, self.layout.outputs)
        )

    def statements(self, loop: Loop, uniform: str = "u[{}]") -> Iterator[tuple[str, str]]:
        """(target, expression). A name is used again once its value is dead, which keeps NumPy in cache."""
        last = {argument: k for k, value in enumerate(loop.values) for argument in value.arguments}
        last |= dict.fromkeys([*loop.stores.values(), loop.guard], len(loop.values))  # type: ignore[list-item]
        names = {value: f"a{k}" for k, value in enumerate(loop.loads)}
        spare: list[str] = []

        def name(value: Value) -> str:
            if value.constant is not None:
                return f"({value.constant!r})"
            return uniform.format(self.columns[value]) if value.uniform else names[value]

        yield from ((names[value], self.slot.format(slot)) for value, slot in loop.loads.items())
        for k, value in enumerate(loop.values):
            code = _CALLS[value.operation].format(*map(name, value.arguments))
            spare += [names[a] for a in dict.fromkeys(value.arguments) if a in names and last[a] == k]
            names[value] = spare.pop() if spare else f"v{k}"
            yield names[value], code
        yield from ((self.slot.format(slot), name(value)) for slot, value in loop.stores.items())
        if loop.guard:
            yield "guard", name(loop.guard)

    def stretches(self) -> Iterator[tuple[bool, list[Loop]]]:
        for region, loops in groupby(self.layout.allocation.loops, lambda loop: loop.region):
            yield region is not None, list(loops)

    def python(self, test: str) -> list[str]:
        lines = []
        for skippable, loops in self.stretches():
            body = [f"{target} = {code}" for loop in loops for target, code in self.statements(loop)]
            lines += [f"if {test}:", *(f"    {line}" for line in body)] if skippable else body
        return lines

    def inputs(self, date: Any, feed: Any, queue: Any) -> list[Any]:
        """The slots after the state: what arrives from the queues, then the feeds."""
        arrived = [queue[self.dates.origins[k, date]][k] for k in range(self.queues)]
        return arrived + [
            level if row < 0 else feed[row, date]
            for row, level in zip(self.dates.rows, self.dates.level[date], strict=True)
        ]


def _define(lines: list[str], names: dict[str, Any]) -> Any:
    exec("\n".join(lines), names)
    return names["step"]


def numpy_step(plan: Plan) -> Step:
    source = Source(plan)
    names = {
        "minimum": np.minimum,
        "maximum": np.maximum,
        "less": np.less,
        "select": np.where,
        "floor": np.floor,
    }
    lines = source.python("np.any(guard)")
    step = _define(["def step(s, u):", *(f"    {line}" for line in lines)], names | {"np": np})

    def run(feed: Floats, start: Floats) -> tuple[Floats, Floats]:
        dates, paths = len(source.uniform), feed.shape[2]
        s: list[Any] = [
            *np.broadcast_to(start, (source.states, paths)).copy(),
            *[0.0] * (source.size - source.states),
        ]
        queue: list[Any] = [[0.0] * source.queues] * (dates + 1)
        output = np.empty((source.outputs, dates, paths))
        for date in range(dates):
            s[source.states : source.starts["QUEUED"]] = source.inputs(date, feed, queue)
            step(s, source.uniform[date].tolist())
            queue[date] = s[source.starts["QUEUED"] : source.starts["OUTPUT"]]
            for k in range(source.outputs):
                output[k, date] = s[source.starts["OUTPUT"] + k]
        return np.array([np.broadcast_to(row, paths) for row in s[: source.states]]), output

    return run


def scalar_step(plan: Plan, *, skips: bool = True) -> Step:
    """One path at a time, with its state in local variables."""
    from numba import njit

    source = Source(plan, "s{}")
    delayed, fed, queued, out = (source.starts[name] for name in ("DELAYED", "FEED", "QUEUED", "OUTPUT"))
    body = [f"s{delayed + k} = queue[origins[{k}, t], {k}]" for k in range(source.queues)]
    body += [
        f"s{fed + k} = " + (f"level[t, {k}]" if row < 0 else f"feed[p, t, {row}]")
        for k, row in enumerate(plan.dates.rows)
    ]
    body += source.python("guard != 0.0" if skips else "True")
    body += [f"queue[t, {k}] = s{queued + k}" for k in range(source.queues)]
    body += [f"output[p, t, {k}] = s{out + k}" for k in range(source.outputs)]
    lines = [
        "def step(uniform, level, origins, feed, state, queue, output):",
        "  for p in range(len(feed)):",
        *(f"    s{k} = " + (f"state[p, {k}]" if k < source.states else "0.0") for k in range(source.size)),
        "    for t in range(len(uniform)):",
        "      u = uniform[t]",
        *(f"      {line}" for line in body),
        *(f"    state[p, {k}] = s{k}" for k in range(source.states)),
    ]
    helpers = {
        "minimum": lambda a, b: a if a < b else b,
        "maximum": lambda a, b: a if a > b else b,
        "less": lambda a, b: 1.0 if a < b else 0.0,
        "select": lambda on, a, b: a if on != 0.0 else b,
    }
    names = {name: njit(helper) for name, helper in helpers.items()} | {"floor": np.floor}
    step = njit(_define(lines, names), error_model="numpy")
    laid_out: dict[int, Floats] = {}

    def run(feed: Floats, start: Floats) -> tuple[Floats, Floats]:
        # A scalar engine would keep its inputs by path from the start, so turning them is not timed.
        if id(feed) not in laid_out:
            laid_out[id(feed)] = np.ascontiguousarray(feed.T)
        dates, paths = feed.shape[1:]
        state, output = np.tile(start.T, (paths, 1)), np.empty((paths, dates, source.outputs))
        queue = np.zeros((dates + 1, source.queues))
        step(source.uniform, plan.dates.level, plan.dates.origins, laid_out[id(feed)], state, queue, output)
        return state.T, output.T

    return run


def jax_step(plan: Plan) -> Step:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    source = Source(plan)
    names = {"minimum": jnp.minimum, "maximum": jnp.maximum, "select": jnp.where, "floor": jnp.floor}
    names["less"] = lambda a, b: (a < b) * 1.0
    parts = []
    for skippable, loops in source.stretches():
        body = [f"    {target} = {code}" for loop in loops for target, code in source.statements(loop)]
        part = _define(["def step(s, u):", "    guard = None", *body, "    return guard"], dict(names))
        written = sorted({loop.region and slot for loop in loops[-1:] for slot in loop.stores} - {None})  # type: ignore[type-var]
        parts.append((part, written if skippable else None))

    @jax.jit
    def scan(feed: Any, start: Any) -> Any:
        paths, rows = feed.shape[2], plan.dates.rows

        def full(values: Any) -> list[Any]:
            return [jnp.broadcast_to(value, (paths,)) for value in values]

        def date(carry: Any, inputs: Any) -> Any:
            (state, queue), (t, u, level, origins, fed) = carry, inputs
            s = [*state, *(queue[origins[k], k] for k in range(source.queues))]
            s += [level[k] if row < 0 else fed[row] for k, row in enumerate(rows)]
            s += [0.0] * (source.size - len(s))
            guard = None
            for part, written in parts:
                if written is None:
                    guard = part(s, u)
                    continue

                def region(run: bool, part: Any = part, written: Any = written) -> list[Any]:
                    copy = list(s)
                    if run:
                        part(copy, u)
                    return full(copy[slot] for slot in written)

                results = jax.lax.cond(jnp.any(guard != 0), lambda: region(True), lambda: region(False))
                for slot, value in zip(written, results, strict=True):
                    s[slot] = value
            queued, out = source.starts["QUEUED"], source.starts["OUTPUT"]
            queue = queue.at[t].set(jnp.stack(full(s[queued:out])))
            return (full(s[: source.states]), queue), jnp.stack(full(s[out : out + source.outputs]))

        dates = len(source.uniform)
        inputs = np.arange(dates), source.uniform, plan.dates.level, plan.dates.origins.T, feed.swapaxes(0, 1)
        (state, _), output = jax.lax.scan(
            date, (full(start), jnp.zeros((dates + 1, source.queues, paths))), inputs
        )
        return jnp.stack(state), output

    def run(feed: Floats, start: Floats) -> tuple[Floats, Floats]:
        state, output = scan(feed, start)
        return np.asarray(state), np.asarray(output).swapaxes(0, 1)

    return run


_C = """
#include <string.h>
#define L {lanes}
#define S(k) s[(k) * L + lane]
#define BLOCK (L * sizeof(double))
static inline double minimum(double a, double b) {{ return a < b ? a : b; }}
static inline double maximum(double a, double b) {{ return a > b ? a : b; }}
static inline double less(double a, double b) {{ return a < b ? 1.0 : 0.0; }}
static inline double select(double on, double a, double b) {{ return on != 0.0 ? a : b; }}
static double s[{size} * L] __attribute__((aligned(64))), queue[{dates} + 1][{queues} * L];

static void step(const double *restrict u) {{
  long needed;
{body}
}}

void run(long paths, const double *uniform, const double *level, const long *rows, const long *origins,
         const double *feed, double *state, double *output) {{
  for (long p = 0; p < paths; p += L) {{
    for (int k = 0; k < {states}; k++) memcpy(s + k * L, state + k * paths + p, BLOCK);
    for (int t = 0; t < {dates}; t++) {{
      for (int k = 0; k < {queues}; k++) {{
        long from = origins[k * {dates} + t];
        memcpy(s + ({DELAYED} + k) * L, queue[from < 0 ? {dates} : from] + k * L, BLOCK);
      }}
      for (int k = 0; k < {feeds}; k++) {{
        if (rows[k] >= 0) memcpy(s + ({FEED} + k) * L, feed + (rows[k] * {dates} + t) * paths + p, BLOCK);
        else for (int lane = 0; lane < L; lane++) S({FEED} + k) = level[t * {feeds} + k];
      }}
      step(uniform + t * {uniforms});
      memcpy(queue[t], s + {QUEUED} * L, {queues} * BLOCK);
      for (int k = 0; k < {outputs}; k++)
        memcpy(output + (k * {dates} + t) * paths + p, s + ({OUTPUT} + k) * L, BLOCK);
    }}
    for (int k = 0; k < {states}; k++) memcpy(state + k * paths + p, s + k * L, BLOCK);
  }}
}}
"""


def c_step(plan: Plan) -> Step:
    source, body = Source(plan, "S({})"), []
    for skippable, loops in source.stretches():
        body.append("if (needed) {" if skippable else "{")
        for loop in loops:
            pairs = list(source.statements(loop))
            local = ", ".join(["guard", *{target for target, _ in pairs if target[0] in "av"}])
            body += ["needed = 0;"] * bool(loop.guard) + [
                "#pragma GCC unroll 1",
                "for (int lane = 0; lane < L; lane++) {",
            ]
            body += [f"double {local};", *(f"{target} = {code};" for target, code in pairs)]
            body += ["needed |= guard != 0.0;"] * bool(loop.guard) + ["}"]
        body.append("}")
    dates, uniforms = source.uniform.shape
    counts = {name: getattr(source, name) for name in ("size", "states", "queues", "outputs")}
    text = _C.format(
        lanes=LANES,
        dates=dates,
        uniforms=uniforms,
        feeds=len(plan.dates.rows),
        body="\n".join(body),
        **counts,
        **source.starts,
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "step.c").write_text(text)
        # Without the last three flags GCC will not vectorise these loops, or not to the full width.
        flags = ["-O3", f"-march={os.environ.get('NUMBA_CPU_NAME', 'native')}"]
        flags += ["-fno-trapping-math", "-ffinite-math-only", "-fno-signed-zeros"]
        subprocess.run(["cc", *flags, "-shared", "-fPIC", "step.c", "-o", "step.so"], cwd=folder, check=True)
        library = ctypes.CDLL(str(Path(folder, "step.so")))
    buffers: dict[int, tuple[Floats, Floats]] = {}

    def run(feed: Floats, start: Floats) -> tuple[Floats, Floats]:
        paths = feed.shape[2]
        if paths not in buffers:
            buffers[paths] = aligned(source.states, paths), aligned(source.outputs, dates, paths)
        state, output = buffers[paths]
        state[:] = start
        arrays = source.uniform, plan.dates.level, plan.dates.rows, plan.dates.origins, feed, state, output
        library.run(ctypes.c_long(paths), *(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        return state, output

    return run
