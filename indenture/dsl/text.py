"""Read a file that a person saved, and decode it whatever its encoding."""

import codecs
import os
import re
import stat

from indenture.dsl.diagnostics import Diagnostic, Span, error, warning

MAX_DEAL_BYTES = 2_000_000

# The UTF-32 marks come first because one of them starts with a UTF-16 mark.
_BYTE_ORDER_MARKS = {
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
"""What `surrogateescape` makes of a byte that is not UTF-8."""
_SAMPLE = 4096
"""How much of a file's start is looked at to tell its kind."""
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
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    warnings = []
    if known := marked or _wide_encoding(data) or encoding:
        text = _decode_as(data, file, known)
        by_setting = not marked and known == encoding
        if by_setting and not data.isascii() and _as_utf8(data) not in (None, text):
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
    strays = [stray.start() for stray in _STRAY.finditer(text)]
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    mostly_utf8 = beyond_ascii >= 2 * len(strays)
    if mostly_utf8:
        return _STRAY.sub(_stray_as_windows, text), strays[0]
    text = _decode_as(data, file, "cp1252", "UTF-8 or Windows-1252")
    return text, next(position for position, character in enumerate(text) if not character.isascii())


def _stray_as_windows(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark shows as zero bytes in fixed places."""
    head = data[:_SAMPLE]
    if b"\0" not in head or len(head) < 2:
        return None
    if len(head) >= 4:
        first, second, third, fourth = _shares_of_zeros(head, 4)
        if fourth == 1 and third > 0.9 and first < 0.2:
            return "utf-32-le"
        if first == 1 and second > 0.9 and fourth < 0.2:
            return "utf-32-be"
    even, odd = _shares_of_zeros(head, 2)
    if max(even, odd) > 0.3 and min(even, odd) < 0.1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _shares_of_zeros(data: bytes, width: int) -> list[float]:
    """For each place in a character of `width` bytes, how often the byte there is zero."""
    places = [data[offset::width] for offset in range(width)]
    return [place.count(0) / len(place) for place in places]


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
    head = text[:_SAMPLE]
    if len(_CONTROL.findall(head)) > max(2, len(head) // 50):
        raise error("this is a binary file, not a text file", Span(file), _RESAVE)
    if (position := text.find("\0")) >= 0:
        raise error(
            "the file has a zero byte, so it is binary or damaged", _span_at(text, position, file), _RESAVE
        )


def _span_at(text: str, position: int, file: str) -> Span:
    lines_so_far = re.split("\r\n|\r|\n", text[:position])
    line_start = lines_so_far[-1]
    line_end = re.split("[\r\n]", text[position : position + 200])[0]
    return Span(file, len(lines_so_far), len(line_start) + 1, 1, line_start + line_end)
