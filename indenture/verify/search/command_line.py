"""Write a command so that it can be pasted into sh, cmd.exe or PowerShell.

All three take off double quotes, but cmd.exe keeps single ones.
"""

import re
import shlex
import sys
from collections.abc import Iterable

_NEEDS_NO_QUOTES = re.compile(r"[\w./:+=%-]+")
_SPECIAL_INSIDE_QUOTES = frozenset('$`"!\\')


def _on_windows() -> bool:
    return sys.platform == "win32"


def survives_quoting(word: str) -> bool:
    """Whether the word reaches the program unchanged from inside double quotes."""
    # cmd.exe takes the text between two percent signs for a variable.
    if _on_windows() and "%" in word:
        return False
    return _SPECIAL_INSIDE_QUOTES.isdisjoint(word)


def command_line(words: Iterable[str]) -> str:
    """Join the words of a command, with quotes where they are needed."""
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    if _NEEDS_NO_QUOTES.fullmatch(word):
        return word
    if _on_windows() or survives_quoting(word):
        return f'"{word}"'
    return shlex.quote(word)
