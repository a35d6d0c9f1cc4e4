"""Run a job's tasks on a Dask cluster, on workers that have the very same code as this process."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from indenture.dsl.diagnostics import InputError, error

_PACKAGE = Path(__file__).parents[2]
_SAME_CODE = "install this very version of indenture for the scheduler's workers, and restart them"


@cache
def code_digest() -> str:
    """A digest of all of indenture's source. Line endings, which differ by platform, are no part of it."""
    sources = {path.relative_to(_PACKAGE).as_posix(): path for path in _PACKAGE.rglob("*.py")}
    digest = hashlib.sha256()
    for name, path in sorted(sources.items()):
        # An editor's lock or backup file is no module.
        if path.stem.isidentifier():
            digest.update(name.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:16]


class RemoteJob:
    """A job that has been sent to a cluster. Use it inside `cluster_errors`."""

    def __init__(self, client: Any, job: object) -> None:
        self.client = client
        # The job stays as bytes until a worker has shown that it has the code to read them.
        # A task, unlike scattered data, is run again if the worker that holds it dies.
        self._pickled = client.submit(bytes, pickle.dumps(job), pure=False)
        self._run = _checked_runner(code_digest())

    def submit(self, numbers: range) -> Any:
        """Start some tasks, and give a future. Pass its result to `results_of`."""
        return self.client.submit(self._run, self._pickled, numbers, pure=False)


def _checked_runner(expected_digest: str) -> Callable[[bytes, range], dict[str, Any]]:
    """The function that workers run. It answers with the tasks' results, or with why it will not run them.

    A nested function is sent by value, and this one uses no global of ours. So it runs where indenture is
    missing or is another release, and the scheduler needs no indenture at all.
    """
    module_name = __name__

    def indenture_tasks(pickled_job: bytes, numbers: range) -> dict[str, Any]:
        from importlib import import_module

        from distributed import get_worker

        answer: dict[str, Any] = {"worker": get_worker().address}
        try:
            import_module("indenture")
            module = import_module(module_name)
            if module.code_digest() == expected_digest:
                answer["results"] = module.run_tasks(pickled_job, numbers)
        except ImportError as problem:
            # A release that lacks this module is only other code.
            if not (problem.name or "").startswith("indenture."):
                answer["import_error"] = str(problem)
        return answer

    return indenture_tasks


def run_tasks(pickled_job: bytes, numbers: range) -> list[Any]:
    """On a worker: the results of some of a job's tasks."""
    job = _unpickled(pickled_job)
    return [job.task(number) for number in numbers]


@lru_cache(maxsize=4)
def _unpickled(pickled_job: bytes) -> Any:
    """A worker keeps its latest jobs, so that it builds each one's plan and buffers once."""
    return pickle.loads(pickled_job)


def results_of(answer: dict[str, Any]) -> list[Any]:
    """The results in a worker's answer. A refusal is raised."""
    worker = f"the Dask worker at `{answer['worker']}`"
    if "import_error" in answer:
        raise error(f"{worker} cannot import indenture: {answer['import_error']}", help=_SAME_CODE)
    if "results" not in answer:
        raise error(f"{worker} has other code for indenture, which could change the result", help=_SAME_CODE)
    return list(answer["results"])


@contextmanager
def cluster_errors(client: Any) -> Iterator[None]:
    """Report a lost scheduler or a dying worker as what it is, and not as a fault in indenture."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    scheduler = f" at `{client.scheduler.address}`" if client.scheduler else ""
    try:
        yield
    except InputError:
        raise
    except KilledWorker as problem:
        message = f"Dask workers keep dying on this job, the last at `{problem.last_worker.address}`"
        raise error(message, help="see the workers' logs; they may be short of memory") from None
    except Exception as problem:
        # Once it has lost its scheduler, a client raises errors of many types.
        lost = client.status != "running" or isinstance(problem, CommClosedError | CancelledError)
        if not (lost or _scheduler_is_silent(client)):
            raise
        cause = str(problem).strip().partition("\n")[0] or type(problem).__name__
        message = f"lost the Dask scheduler{scheduler}, or it cancelled the job: {cause}"
        raise error(message, help="see that it is running, and run this again") from None


def _scheduler_is_silent(client: Any) -> bool:
    try:
        client.nthreads()
    except Exception:
        return True
    return False
