"""Tell someone at the command line why a first run is slow. The library itself prints nothing."""

from typing import TextIO

_waiting: list[TextIO] = []


def show_on(stream: TextIO) -> None:
    """Write the notice here if anything is compiled."""
    _waiting[:] = [stream]


def compiling() -> None:
    """Give the notice, unless nobody asked for it or it has been given."""
    if _waiting:
        print("note: compiling once; later runs use the cached code", file=_waiting.pop(), flush=True)
