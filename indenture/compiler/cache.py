"""Compile a Numba kernel or a step once, and keep its machine code in the user's cache.

Numba's own cache trusts what it reads and is keyed on file times. Ours is keyed on content and
checksummed, so a damaged or half-written entry is only ever a miss.
"""

import contextlib
import gc
import importlib
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from indenture.compiler import notice
from indenture.dsl import files

_LOCK = threading.RLock()
_LOADED: dict[str, Callable[..., Any]] = {}
_STEP_ADDRESSES: dict[str, int] = {}
_COMPILE_SECONDS: list[float] = []


def running_time() -> float:
    """A clock that stands still while a kernel is compiled or loaded."""
    return time.perf_counter() - sum(_COMPILE_SECONDS)


@cache
def _environment() -> str:
    """All that machine code depends on, apart from its own source."""
    import llvmlite
    import numba
    from llvmlite import binding

    helpers = [
        Path(__file__).with_name(f"{name}.py").read_text("utf-8")
        for name in ("lanes", "layout", "machine_code", "operations", "pipeline", "strips", "vectors")
    ]
    settings = [
        str(getattr(numba.config, name)) for name in ("CPU_NAME", "CPU_FEATURES", "OPT", "BOUNDSCHECK")
    ]
    machine = (
        binding.get_process_triple(),
        binding.get_host_cpu_name(),
        binding.get_host_cpu_features().flatten(),
    )
    return files.digest(
        *helpers, *settings, *machine, numba.__version__, llvmlite.__version__, np.__version__, sys.version
    )


@contextlib.contextmanager
def _loading() -> Iterator[None]:
    """Let one thread at a time load or compile, and stop the clock of `running_time` meanwhile."""
    with _LOCK:
        started = time.perf_counter()
        # Numba makes a great many objects, which the collector would look over again and again.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()
        _COMPILE_SECONDS.append(time.perf_counter() - started)


def step_address(source: str, build: Callable[[], Any] | None) -> int | None:
    """Where a step's machine code is in memory, once it is loaded from the cache or else compiled.

    Args:
        source: The text that the step is built from.
        build: Gives its LLVM module. Without this, a step that is not in the cache gives None.
    """
    from indenture.compiler import machine_code

    with _loading():
        key = files.digest(source, _environment())
        if key not in _STEP_ADDRESSES:
            code = files.cache_read(f"step_{key}")
            if code is None:
                if build is None:
                    return None
                notice.compiling()
                code = machine_code.compile_module(build())
                files.cache_write(f"step_{key}", code)
            _STEP_ADDRESSES[key] = machine_code.load(code)
        return _STEP_ADDRESSES[key]


@cache
def library(module: str, function: str, signature: str) -> Callable[..., Any]:
    """A kernel of indenture's own. It is compiled again when it, or a kernel that it imports, changes."""
    with _loading():
        key = files.digest(_kernel_sources(module), module, function, signature, _environment())
        if key not in _LOADED:
            _LOADED[key] = _restore(key) or _build(key, module, function, signature)
        return _LOADED[key]


def records(dtype: np.dtype[Any]) -> str:
    """How a signature names a list of records. `dtype` must be aligned, and its fields plain numbers."""
    fields = ", ".join(f"({name!r}, {dtype[name].name})" for name in dtype.names or ())
    return f"Record.make_c_struct([{fields}])[::1]"


@cache
def _kernel_sources(module: str) -> str:
    """A module's source, and that of our modules that it imports. `_environment` has the compiler's."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text("utf-8")
    imported = re.findall(r"^from (indenture\.(?!compiler)\S+) import", source, re.MULTILINE)
    return source + "".join(map(_kernel_sources, imported))


def _build(key: str, module: str, function: str, signature: str) -> Callable[..., Any]:
    """Compile a kernel, and store it."""
    notice.compiling()
    from numba.core import serialize

    dispatcher = getattr(importlib.import_module(module), function)
    dispatcher.compile(signature)
    result = dispatcher.overloads[dispatcher.signatures[-1]]
    # These are Numba's internals. If they change, the cost is a compile on each run.
    with contextlib.suppress(Exception):
        files.cache_write(f"code_{key}", serialize.dumps(result._reduce()))
    return _Checked(result)


def _restore(key: str) -> Callable[..., Any] | None:
    """A stored kernel, or None if there is none that loads."""
    import pickle

    from numba.core import compiler, registry

    stored = files.cache_read(f"code_{key}")
    if not stored:
        return None
    try:
        context = registry.cpu_target.target_context
        return _Checked(compiler.CompileResult._rebuild(context, *pickle.loads(stored)))
    except Exception:
        return None


class _Checked:
    """The entry point reads any array as the type that it was compiled for, so check before calling."""

    def __init__(self, result: Any, given: tuple[Any, ...] = ()) -> None:
        from numba.np.numpy_support import as_dtype

        self.result = result
        self.given = given
        self._entry = result.entry_point
        kinds = [
            (as_dtype(kind.dtype), kind.ndim) if hasattr(kind, "ndim") else None
            for kind in result.signature.args
        ]
        _check(given, kinds)
        self._kinds = kinds[len(given) :]

    def __call__(self, *arguments: Any) -> Any:
        _check(arguments, self._kinds)
        return self._entry(*self.given, *arguments)


def _check(arguments: tuple[Any, ...], kinds: Sequence[tuple[Any, int] | None]) -> None:
    """Each kind is an array's type and number of dimensions, or None for a scalar."""
    for array, kind in zip(arguments, kinds, strict=False):
        if kind and ((array.dtype, array.ndim) != kind or not array.flags.c_contiguous):
            dtype, dimensions = kind
            raise TypeError(f"a kernel needs a contiguous {dimensions}-d array of {dtype}")


def partial(kernel: Callable[..., Any], *first: Any) -> Callable[..., Any]:
    """A kernel with its first arguments given, so that they are checked only once."""
    assert isinstance(kernel, _Checked)
    return _Checked(kernel.result, (*kernel.given, *first))
