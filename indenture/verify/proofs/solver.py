"""Z3 in a process of its own, under one deadline.

Z3's own timeout is only a request, which nonlinear arithmetic can ignore for minutes. A process can be ended.
"""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from indenture.dsl.diagnostics import InternalError, error
from indenture.scenario.values import exact_arithmetic

_LONGEST = 1e6
"""Seconds. Neither Z3 nor a thread can wait for ever."""


class OutOfTimeError(Exception):
    """The deadline has passed. `Solver.run` catches it."""


class Answer(NamedTuple):
    status: str
    """`sat`, `unsat` or `unknown`."""
    values: dict[str, str]
    """For `sat`, each variable's value as a decimal."""


class Solver:
    """Puts questions to Z3, and remembers the answers. `time_limit` is in seconds, for all of them."""

    def __init__(self, time_limit: float) -> None:
        if not isinstance(time_limit, int | float) or not time_limit >= 0:
            raise error(f"`time_limit` must be a number of seconds, zero or more, but it is {time_limit!r}")
        self.deadline = time.monotonic() + min(time_limit, _LONGEST)
        self.patience = 1.0
        """Seconds for one question."""
        self.quick = False
        """Whether to leave out questions with products or integers, which can be slow."""
        self.gave_up = False
        """Whether a question has run out of patience."""
        self._answers: dict[str, Answer] = {}
        self._process: subprocess.Popen[str] | None = None
        self._lock = threading.Lock()

    def check_time(self) -> None:
        if time.monotonic() >= self.deadline:
            raise OutOfTimeError

    def run(self, work: Callable[[], None]) -> None:
        """Do `work` on a thread, and come back by the deadline. It stops when it next checks the time."""
        failures: list[BaseException] = []

        @exact_arithmetic
        def guarded() -> None:
            try:
                with suppress(OutOfTimeError):
                    self.check_time()
                    work()
            except BaseException as failure:
                failures.append(failure)
            finally:
                self._release()

        thread = threading.Thread(target=guarded, name="indenture proofs", daemon=True)
        thread.start()
        try:
            thread.join(max(0.0, self.deadline - time.monotonic()))
        finally:
            self.deadline = 0.0
            self._interrupt()
        if failures:
            raise failures[0]

    def ask(self, script: str) -> Answer:
        """Whether an SMT-LIB script can be satisfied. If Z3 overruns, its process is ended."""
        self.check_time()
        if script in self._answers:
            return self._answers[script]
        process = self._started()
        assert process.stdin
        assert process.stdout
        watchdog = threading.Timer(min(2 * self.patience + 1, _LONGEST), self._interrupt)
        watchdog.daemon = True
        watchdog.start()
        line = ""
        with suppress(OSError):
            print(json.dumps([script, min(self.patience, _LONGEST)]), file=process.stdin, flush=True)
            line = process.stdout.readline()
        watchdog.cancel()
        if not line.endswith("\n"):
            # The watchdog or the deadline ended the process. The next question starts another.
            self._release()
            line = '["unknown", {}]'
        status, values = json.loads(line)
        if status == "error":
            raise InternalError(f"Z3 refused a question: {values}")
        if status == "unknown":
            self.gave_up = True
        else:
            self._answers[script] = Answer(status, values)
        return Answer(status, values)

    def _started(self) -> "subprocess.Popen[str]":
        if self._process:
            return self._process
        with self._lock:
            self.check_time()
            # -P keeps this folder's modules from hiding others of the same name.
            command = [sys.executable, "-P", str(Path(__file__).with_name("z3_process.py"))]
            self._process = process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
            )
        assert process.stdout
        if process.stdout.readline().strip() != "ready":
            self.check_time()
            raise error("proofs need Z3, which did not start", help="install the `z3-solver` package")
        return process

    def _interrupt(self) -> None:
        with self._lock:
            if self._process:
                self._process.kill()

    def _release(self) -> None:
        """End the process and close its pipes."""
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:
                pass
