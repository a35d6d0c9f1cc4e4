"""Run a job's tasks on threads or on a Dask cluster, and give their results back in order."""

import os
import pickle
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from indenture.dsl.diagnostics import error

Result = TypeVar("Result")
Tools = TypeVar("Tools")

_TASKS_A_MESSAGE = 8
_QUIET_SECONDS = 1.0
_BUILDING = threading.RLock()


class Stopped(Exception):
    pass


class Job(Generic[Tools, Result]):
    """A task's result depends on the job and the task's number alone, wherever and whenever it runs."""

    def __init__(self, sizes: list[int], unit: str) -> None:
        self.sizes, self.unit = sizes, unit
        """How many paths, or other units, each task holds."""
        self._local: dict[Any, Any] = {}
        self.stopped = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_local": {}}

    def shared(self, key: object, build: Callable[[], Any]) -> Any:
        """Something that is built once in each process."""
        if key not in self._local:
            with _BUILDING:
                if key not in self._local:
                    self._local[key] = build()
        return self._local[key]

    @property
    def tools(self) -> Tools:
        """This thread's buffers."""
        found: Tools = self.shared(threading.get_ident(), self.make_tools)
        return found

    def make_tools(self) -> Tools:
        raise NotImplementedError

    def task(self, number: int) -> Result:
        raise NotImplementedError

    def batches(self, count: int, width: int) -> Iterator[slice]:
        for start in range(0, count, width):
            if self.stopped:
                raise Stopped
            yield slice(start, min(start + width, count))


def split(count: int, size: int) -> list[int]:
    return [size] * (count // size) + [count % size] * bool(count % size)


def whole(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise error(f"`{name}` must be a whole number of at least {least}, but it is {value!r}")
    return int(value)


@dataclass(frozen=True)
class Executor:
    threads: int | None = None
    client: Any = None
    progress: bool = False

    def run(self, job: Job[Any, Result]) -> Iterator[Result]:
        results = self._on_cluster(job) if self.client is not None else self._on_threads(job)
        return self._with_progress(job, results) if self.progress else results

    def _on_threads(self, job: Job[Any, Result]) -> Iterator[Result]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threads = min(
            cores if self.threads is None else whole(self.threads, "threads", 1), len(job.sizes), 256
        )
        if threads <= 1:
            yield from map(job.task, range(len(job.sizes)))
            return
        pool = ThreadPoolExecutor(threads)
        try:
            yield from _in_order(
                (pool.submit(job.task, number) for number in range(len(job.sizes))), 4 * threads
            )
        finally:
            job.stopped = True
            pool.shutdown(cancel_futures=True)
            job.stopped = False

    def _on_cluster(self, job: Job[Any, Result]) -> Iterator[Result]:
        client, count = self.client, len(job.sizes)
        # A task, unlike scattered data, is run again if the worker that holds it dies.
        remote = client.submit(pickle.loads, pickle.dumps(job), pure=False)
        groups = (
            range(start, min(start + _TASKS_A_MESSAGE, count)) for start in range(0, count, _TASKS_A_MESSAGE)
        )
        futures = (client.submit(_run_group, remote, group, pure=False) for group in groups)
        for results in _in_order(futures, max(8, 4 * sum(client.nthreads().values()))):
            yield from results

    def _with_progress(self, job: Job[Any, Result], results: Iterator[Result]) -> Iterator[Result]:
        started, done, bar = time.monotonic(), 0, None
        try:
            for size, result in zip(job.sizes, results, strict=True):
                done += size
                if bar is not None:
                    bar.update(size)
                elif time.monotonic() - started > _QUIET_SECONDS:
                    from tqdm import tqdm

                    pause = 0.1 if sys.stderr.isatty() else 5.0
                    bar = tqdm(
                        total=sum(job.sizes),
                        initial=done,
                        unit=f" {job.unit}",
                        unit_scale=True,
                        mininterval=pause,
                        leave=False,
                    )
                yield result
        finally:
            if bar is not None:
                bar.close()


def _run_group(job: Job[Any, Result], numbers: range) -> list[Result]:
    return [job.task(number) for number in numbers]


def _in_order(futures: Iterator[Any], window: int) -> Iterator[Any]:
    """Only `window` tasks are under way at once, so finished results cannot pile up."""
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) >= window:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
