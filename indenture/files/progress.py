"""A progress bar for slow work on many loans. It shows only on a terminal, and only after a delay."""

import sys
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TypeVar

_QUIET_SECONDS = 1.0

Item = TypeVar("Item")


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def with_progress(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    """The items, of which there are `total`."""
    remaining = iter(items)
    if not on_terminal():
        yield from remaining
        return
    started = time.monotonic()
    for done, item in enumerate(remaining):
        if time.monotonic() - started > _QUIET_SECONDS:
            from tqdm import tqdm

            yield from tqdm(chain([item], remaining), description, total=total, initial=done, leave=False)
            return
        yield item
