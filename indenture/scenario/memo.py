"""Keep a few costly results, so that scenarios which share their loans share the work on them."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_MOST_KEPT = 6

Value = TypeVar("Value")


class Memo:
    """The results that were last asked for. Threads can share one, and it is pickled empty."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """`key` must hold everything that `build` depends on. The caller must not change the result."""
        with self._lock:
            value: Value = self._values.pop(key) if key in self._values else build()
            self._values[key] = value
            if len(self._values) > _MOST_KEPT:
                del self._values[next(iter(self._values))]
            return value
