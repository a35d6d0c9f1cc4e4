"""Files that are written whole or not at all, and the private cache built on them."""

import contextlib
import hashlib
import os
import secrets
import shutil
from pathlib import Path

from indenture.dsl.diagnostics import Span, error


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` in one step, so that a failure leaves the old file as it was."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        if Path(path).exists() and not Path(path).is_file():
            # A pipe or device cannot be replaced, and a folder fails here with its own message.
            Path(path).write_bytes(data)
            return
        scratch.write_bytes(data)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as problem:
        raise error(f"cannot write this file: {problem.strerror}", Span(os.fspath(path))) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def cache_folder() -> Path | None:
    """The user's cache, or None if there is none that only they can write to."""
    try:
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(os.environ.get("INDENTURE_CACHE") or Path(base) / "indenture")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    # Entries hold machine code, so a folder that others control is never read.
    shared = hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o002)
    return None if shared else folder


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:32]


def cache_read(name: str) -> bytes | None:
    """An entry's content, or None if it is absent or damaged."""
    folder = cache_folder()
    try:
        stored = (folder / name).read_bytes() if folder else b""
    except OSError:
        return None
    return stored[32:] if stored[:32] == _checksum(name, stored[32:]) else None


def cache_write(name: str, content: bytes, *, checked: bool = True) -> None:
    """Store an entry if the cache can take it. Unchecked entries are for people to read."""
    if folder := cache_folder():
        with contextlib.suppress(Exception):
            write_whole(folder / name, _checksum(name, content) + content if checked else content)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()
