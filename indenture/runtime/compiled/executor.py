"""Run a job's tasks on threads or on a Dask cluster, and give their results back in order."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from indenture.compiler.cache import running_time
from indenture.dsl.diagnostics import error
from indenture.runtime.compiled.cluster import RemoteJob, cluster_errors, results_of

Result = TypeVar("Result")
Tools = TypeVar("Tools")

_MOST_THREADS = 256
_QUEUED_A_THREAD = 4
"""How much work is started ahead for each thread, so that none waits."""
_TASKS_A_MESSAGE = 8
_QUIET_SECONDS = 1.0
"""A job that is quicker than this shows no progress bar. Compiling does not count."""
_BUILDING = threading.RLock()


class Stopped(Exception):
    """Ends a task whose result nobody waits for any more."""


class Job(Generic[Tools, Result]):
    """Numbered tasks. Each result depends on the job and the number alone, wherever and whenever it runs."""

    def __init__(self, sizes: list[int], unit: str) -> None:
        """
        Args:
            sizes: How many units each task holds.
            unit: What they are called on a progress bar, such as `paths`.
        """
        self.sizes = sizes
        self.unit = unit
        self.stopped = False
        self._in_this_process: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_in_this_process": {}}

    def shared(self, key: object, build: Callable[[], Any]) -> Any:
        """Something that is built once in each process, and never sent to another."""
        if key not in self._in_this_process:
            with _BUILDING:
                if key not in self._in_this_process:
                    self._in_this_process[key] = build()
        return self._in_this_process[key]

    @property
    def tools(self) -> Tools:
        """This thread's buffers."""
        tools: Tools = self.shared(threading.get_ident(), self.make_tools)
        return tools

    def make_tools(self) -> Tools:
        """New buffers, for one thread."""
        raise NotImplementedError

    def task(self, number: int) -> Result:
        """Run one task."""
        raise NotImplementedError

    def batches(self, count: int, width: int) -> Iterator[slice]:
        """Cut `count` items into slices of `width`. A stopped job ends between two of them."""
        for start in range(0, count, width):
            if self.stopped:
                raise Stopped
            yield slice(start, min(start + width, count))


def split(count: int, size: int) -> list[int]:
    """The sizes of the parts when `count` items are taken `size` at a time."""
    full_parts, rest = divmod(count, size)
    sizes = [size] * full_parts
    if rest:
        sizes.append(rest)
    return sizes


def whole(value: Any, name: str, least: int) -> int:
    """The argument called `name`, which must be a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise error(f"`{name}` must be a whole number of at least {least}, but it is {value!r}")
    return int(value)


def _cores() -> int:
    """How many processors this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Executor:
    """Where jobs run."""

    threads: int | None = None
    """None for every core."""
    client: Any = None
    """A Dask client, to use in place of threads."""
    progress: bool = False
    """Whether a long job shows a bar on standard error."""

    def run(self, job: Job[Any, Result]) -> Iterator[Result]:
        """Each task's result, in the order of their numbers."""
        results = self._on_threads(job) if self.client is None else self._on_cluster(job)
        return _with_progress(job, results) if self.progress else results

    def _on_threads(self, job: Job[Any, Result]) -> Iterator[Result]:
        numbers = range(len(job.sizes))
        wanted = _cores() if self.threads is None else whole(self.threads, "threads", 1)
        threads = min(wanted, len(numbers), _MOST_THREADS)
        if threads <= 1:
            yield from map(job.task, numbers)
            return
        pool = ThreadPoolExecutor(threads)
        try:
            futures = (pool.submit(job.task, number) for number in numbers)
            yield from _in_order(futures, _QUEUED_A_THREAD * threads)
        finally:
            job.stopped = True
            pool.shutdown(cancel_futures=True)
            job.stopped = False

    def _on_cluster(self, job: Job[Any, Result]) -> Iterator[Result]:
        with cluster_errors(self.client):
            remote = RemoteJob(self.client, job)
            count = len(job.sizes)
            futures = (
                remote.submit(range(start, min(start + _TASKS_A_MESSAGE, count)))
                for start in range(0, count, _TASKS_A_MESSAGE)
            )
            # A cluster that has no workers yet may gain some.
            threads = max(2, sum(self.client.nthreads().values()))
            for answer in _in_order(futures, _QUEUED_A_THREAD * threads):
                yield from results_of(answer)


def _in_order(futures: Iterator[Any], window: int) -> Iterator[Any]:
    """Each future's result. Only `window` are under way at once, so finished results cannot pile up."""
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) >= window:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _with_progress(job: Job[Any, Result], results: Iterator[Result]) -> Iterator[Result]:
    started = running_time()
    done = 0
    bar = None
    try:
        for size, result in zip(job.sizes, results, strict=True):
            done += size
            if bar is not None:
                bar.update(size)
            elif running_time() - started > _QUIET_SECONDS:
                bar = _progress_bar(job, done)
            yield result
    finally:
        if bar is not None:
            bar.close()


def _progress_bar(job: Job[Any, Any], done: int) -> Any:
    from tqdm import tqdm

    return tqdm(
        total=sum(job.sizes),
        initial=done,
        unit=f" {job.unit}",
        unit_scale=True,
        # A log file keeps every update.
        mininterval=0.1 if sys.stderr.isatty() else 5.0,
        leave=False,
    )
