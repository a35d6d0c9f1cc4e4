"""Files that are written whole or not at all, and the private cache built on them."""

import contextlib
import hashlib
import os
import secrets
import shutil
import stat
from pathlib import Path

from indenture.dsl.diagnostics import Span, error

_PRIVATE_FOLDER = 0o700
_PRIVATE_FILE = 0o600
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` in one step, so that a failure leaves the old file as it was."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    scratch = _scratch_beside(target)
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


def _scratch_beside(target: Path) -> Path:
    return target.parent / f".{secrets.token_hex(8)}.tmp"


def digest(*parts: str) -> str:
    """A short hash of some texts, fit for a file name."""
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:32]


def cache_folder() -> Path | None:
    """The user's cache, or None if there is none that only they can write to."""
    try:
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(os.environ.get("INDENTURE_CACHE") or Path(base) / "indenture")
        _make_private_folders(folder)
        return folder if _is_private(folder.stat()) else None
    except (OSError, RuntimeError):
        return None


def cache_read(name: str) -> bytes | None:
    """An entry's content, or None if it is absent, damaged, or not the user's alone."""
    folder = cache_folder()
    if folder is None:
        return None
    try:
        with open(folder / name, "rb") as stream:
            # Ask of the open file, since its name could be given to another after a check.
            if not _is_private(os.fstat(stream.fileno())):
                return None
            checksum = stream.read(_CHECKSUM_BYTES)
            content = stream.read()
    except OSError:
        return None
    return content if checksum == _checksum(name, content) else None


def cache_write(name: str, content: bytes, *, checked: bool = True) -> None:
    """Store an entry if the cache can take it. Unchecked entries are for people to read.

    Unlike `write_whole`, this keeps neither an old entry's permissions nor a link that stands in its place.
    """
    folder = cache_folder()
    if folder is None:
        return
    if checked:
        content = _checksum(name, content) + content
    scratch = _scratch_beside(folder / name)
    with contextlib.suppress(OSError):
        try:
            scratch.touch(_PRIVATE_FILE, exist_ok=False)
            scratch.write_bytes(content)
            scratch.replace(folder / name)
        finally:
            scratch.unlink(missing_ok=True)


def _make_private_folders(folder: Path) -> None:
    """`mkdir(parents=True)` would leave the permissions of new parents to the umask."""
    for level in (*reversed(folder.parents), folder):
        if not level.is_dir():
            level.mkdir(_PRIVATE_FOLDER, exist_ok=True)


def _is_private(status: os.stat_result) -> bool:
    """Whether the user owns a file or folder, and nobody else can write to it.

    Entries are unpickled and run, so whoever can write one can run code as the user.
    """
    if not hasattr(os, "geteuid"):
        # Windows keeps permissions in access lists, which `stat` does not show.
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()
