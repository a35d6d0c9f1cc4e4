"""Turn the bytes that people save, and the text that they paste, into plain text."""

import codecs
import os
import re
import stat
import unicodedata

from indenture.dsl.diagnostics import Diagnostic, Span, error, warning

__all__ = ["decode", "normalise", "read_bytes", "read_deal_text"]

MAX_DEAL_BYTES = 2_000_000

# The UTF-32 marks come first because one of them starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_SIGNATURES = {
    b"%PDF-": "a PDF document",
    b"PK\x03\x04": "a zip archive or an Office document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office document",
    b"{\\rtf": "a rich-text document",
    b"\x1f\x8b": "a gzip archive",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b]")
_STRAY = re.compile("[\udc80-\udcff]")
_RESAVE = "save the file as plain text in UTF-8"


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The whole of a file, which may be a pipe, of at most `limit` bytes."""
    file = os.fspath(path)
    too_large = error(f"the file is over the limit of {limit // 1_000_000} MB", Span(file))
    try:
        status = os.stat(file)
        if stat.S_ISDIR(status.st_mode):
            raise error(f"`{file}` is a folder, not a file", Span(file))
        if status.st_size > limit:
            raise too_large
        with open(file, "rb") as stream:
            data = stream.read(limit + 1)
    except FileNotFoundError:
        raise error(f"there is no file `{file}`", Span(file)) from None
    except OSError as cause:
        raise error(f"cannot read `{file}`: {(cause.strerror or str(cause)).lower()}", Span(file)) from None
    except ValueError:
        raise error(f"{file!r} is not a possible file name") from None
    if len(data) > limit:
        raise too_large
    return data


def read_deal_text(path: str | os.PathLike[str]) -> tuple[str, list[Diagnostic]]:
    """The decoded text of a deal file, not yet normalised, and any warnings."""
    return decode(read_bytes(path, MAX_DEAL_BYTES), os.fspath(path))


def decode(data: bytes, file: str, encoding: str | None = None) -> tuple[str, list[Diagnostic]]:
    """Text and warnings. A byte-order mark outranks `encoding`, which outranks a guess."""
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise error(f"this is {kind}, not a text file", Span(file), _RESAVE)
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    warnings = []
    if known := marked or _wide_encoding(data) or encoding:
        text = _decode_as(data, file, known)
        if not marked and known == encoding and _as_utf8(data) not in (None, text) and not data.isascii():
            message = f"read as `{encoding}`, but the file looks like UTF-8"
            warnings.append(warning("encoding", message, Span(file), "remove the `encoding` setting"))
    elif (utf8 := _as_utf8(data)) is not None:
        text = utf8
    else:
        _refuse_binary(data.decode("latin-1"), file)
        text, first = _as_windows(data, file)
        message = f"the file is not UTF-8, so it was read as Windows-1252, which gives `{text[first]}` here"
        warnings.append(warning("encoding", message, _span_at(text, first, file), _RESAVE))
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    _refuse_binary(text, file)
    return text, warnings


def _as_utf8(data: bytes) -> str | None:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return None


def _as_windows(data: bytes, file: str) -> tuple[str, int]:
    """The text as Windows-1252, and where the first guess is. Stray bytes in UTF-8 spoil only themselves."""
    text = data.decode("utf-8", "surrogateescape")
    strays = [found.start() for found in _STRAY.finditer(text)]
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * len(strays):
        return _STRAY.sub(lambda s: bytes([ord(s[0]) - 0xDC00]).decode("cp1252", "replace"), text), strays[0]
    text = _decode_as(data, file, "cp1252", "UTF-8 or Windows-1252")
    return text, next(at for at, character in enumerate(text) if not character.isascii())


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark shows as zero bytes in fixed places."""
    head = data[:4096]
    if b"\0" not in head or len(head) < 2:
        return None
    if len(head) >= 4:
        zeros = [head[at::4].count(0) / len(head[at::4]) for at in range(4)]
        if zeros[3] == 1 and zeros[2] > 0.9 and zeros[0] < 0.2:
            return "utf-32-le"
        if zeros[0] == 1 and zeros[1] > 0.9 and zeros[3] < 0.2:
            return "utf-32-be"
    even, odd = (head[at::2].count(0) / len(head[at::2]) for at in range(2))
    if max(even, odd) > 0.3 and min(even, odd) < 0.1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_as(data: bytes, file: str, encoding: str, called: str = "") -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as cause:
        before = data[: cause.start].decode(encoding, "ignore")
        message = f"byte 0x{data[cause.start]:02X} is not valid in {called or f'`{encoding}`'}"
        span = _span_at(before, len(before), file)
        raise error(message, span, _RESAVE) from None
    except (LookupError, ValueError):
        help = "use a name such as `utf-8`, `cp1252` or `cp1250`"
        raise error(f"unknown encoding `{encoding}`", Span(file), help) from None


def _refuse_binary(text: str, file: str) -> None:
    head = text[:4096]
    if len(_CONTROL.findall(head)) > max(2, len(head) // 50):
        raise error("this is a binary file, not a text file", Span(file), _RESAVE)
    if (at := text.find("\0")) >= 0:
        raise error("the file has a zero byte, so it is binary or damaged", _span_at(text, at, file), _RESAVE)


def _span_at(text: str, at: int, file: str) -> Span:
    before = re.split("\r\n|\r|\n", text[:at])
    rest = re.split("[\r\n]", text[at : at + 200])[0]
    return Span(file, len(before), len(before[-1]) + 1, 1, before[-1] + rest)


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
_OPENING = re.compile('[#"“”„‟«»]')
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
    parts, at = [], 0
    while opening := _OPENING.search(line, at):
        parts.append(line[at : opening.start()].translate(_IN_CODE))
        if opening[0] == "#":
            return "".join(parts) + line[opening.start() :]
        end = _string_end(line, opening.start())
        if end < 0:
            return "".join(parts) + '"' + line[opening.end() :]
        parts.append(f'"{line[opening.end() : end]}"')
        at = end + 1
    return "".join(parts) + line[at:].translate(_IN_CODE)


def _string_end(line: str, start: int) -> int:
    """Where the string that opens at `start` closes, or -1. Quotes nested in it stay as they are."""
    if line[start] == '"' and (end := line.find('"', start + 1)) >= 0:
        return end
    closers, depth, last = _CLOSERS.get(line[start], "”"), 0, -1
    for quote in _QUOTE.finditer(line, start + 1):
        last = quote.start()
        if quote[0] == '"' or (quote[0] in closers and not depth):
            break
        depth = max(0, depth + (quote[0] == "“") - (quote[0] == "”"))
    return last
