"""Undo what a word processor does to pasted text: curly quotes, dashes, ligatures and invisible marks."""

import re
import unicodedata

_INVISIBLE = "\ufeff\u00ad\u061c\u180e\u200b\u200c\u200d\u200e\u200f\u2060\x1a"
_DIRECTION_MARKS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
_SPACES = "\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_EVERYWHERE = str.maketrans(
    dict.fromkeys(_INVISIBLE + _DIRECTION_MARKS, "")
    | dict.fromkeys(_SPACES, " ")
    # Word's manual line break is a vertical tab.
    | dict.fromkeys("\r\v\x85\u2028\u2029", "\n")
    | {"ﬀ": "ff", "ﬁ": "fi", "ﬂ": "fl", "ﬃ": "ffi", "ﬄ": "ffl", "ﬅ": "st", "ﬆ": "st"}
)
_IN_CODE = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63\uff0d", "-")
    | dict.fromkeys("‘’‚‛′", "'")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("×∗⋅", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | {"≠": "!="}
)
_STRING_OR_COMMENT = re.compile('[#"“”„‟«»]')
_QUOTE = re.compile('["“”„‟«»]')
_CLOSERS = {"„": "“”", "«": "»", "»": "«"}


def normalise(text: str) -> str:
    """Plain text for the parser, line for line. Strings and comments keep their own punctuation."""
    text = text.replace("\r\n", "\n").translate(_EVERYWHERE)
    # A page break at the start of a line is not indentation.
    text = re.sub("(?m)^\f+", "", text).replace("\f", " ")
    return "\n".join(map(_plain_line, text.split("\n")))


def _plain_line(line: str) -> str:
    # A replacement can leave a pair that composes, and so calls for another.
    while not line.isascii():
        plain = _straighten(unicodedata.normalize("NFC", line))
        if plain == line:
            break
        line = plain
    return line


def _straighten(line: str) -> str:
    """Give the code plain signs, and each string straight quotes at its ends."""
    parts = []
    position = 0
    while opening := _STRING_OR_COMMENT.search(line, position):
        parts.append(line[position : opening.start()].translate(_IN_CODE))
        if opening[0] == "#":
            return "".join(parts) + line[opening.start() :]
        end = _string_end(line, opening.start())
        if end is None:
            return "".join(parts) + '"' + line[opening.end() :]
        parts.append(f'"{line[opening.end() : end]}"')
        position = end + 1
    return "".join(parts) + line[position:].translate(_IN_CODE)


def _string_end(line: str, start: int) -> int | None:
    """Where the string that opens at `start` closes, if it does. Quotes nested in it stay as they are."""
    if line[start] == '"' and (end := line.find('"', start + 1)) >= 0:
        return end
    closers = _CLOSERS.get(line[start], "”")
    depth = 0
    last_quote = None
    for quote in _QUOTE.finditer(line, start + 1):
        last_quote = quote.start()
        if quote[0] == '"' or (quote[0] in closers and not depth):
            break
        if quote[0] == "“":
            depth += 1
        elif quote[0] == "”":
            depth = max(0, depth - 1)
    return last_quote
