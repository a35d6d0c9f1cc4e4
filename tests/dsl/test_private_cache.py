"""Cache entries are unpickled, so only what the user alone can write is read."""

import os

import pytest

from indenture.dsl import files

pytestmark = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cache with one entry, made under a umask that holds nothing back."""
    folder = tmp_path / "new" / "parent" / "cache"
    monkeypatch.setenv("INDENTURE_CACHE", str(folder))
    umask = os.umask(0)
    try:
        files.cache_write("entry", b"code")
        assert files.cache_read("entry") == b"code"
        yield folder
    finally:
        os.umask(umask)


def mode(path):
    return path.stat().st_mode & 0o777


def test_all_that_is_made_is_private(folder):
    assert [mode(level) for level in (folder, folder.parent, folder.parent.parent)] == [0o700] * 3
    assert {entry.name: mode(entry) for entry in folder.iterdir()} == {"entry": 0o600}


@pytest.mark.parametrize("shared", [0o770, 0o707, 0o1777])
def test_a_folder_that_others_can_write_to_is_not_used(folder, shared):
    folder.chmod(shared)
    assert files.cache_read("entry") is None
    files.cache_write("another", b"code")
    assert not (folder / "another").exists()


@pytest.mark.parametrize("shared", [0o660, 0o606])
def test_an_entry_that_others_can_write_to_is_a_miss_until_it_is_replaced(folder, shared):
    (folder / "entry").chmod(shared)
    assert files.cache_read("entry") is None
    files.cache_write("entry", b"new code")
    assert files.cache_read("entry") == b"new code"


def test_others_may_read(folder):
    folder.chmod(0o755)
    (folder / "entry").chmod(0o644)
    assert files.cache_read("entry") == b"code"


def test_another_users_folder_or_entry_is_not_read(folder, monkeypatch):
    someone_else = os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: someone_else)
    assert files.cache_folder() is None
    monkeypatch.setattr(files, "cache_folder", lambda: folder)
    assert files.cache_read("entry") is None


def test_a_link_in_place_of_an_entry_is_not_written_through(folder, tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("kept")
    (folder / "linked").symlink_to(notes)
    files.cache_write("linked", b"code")
    assert (notes.read_text(), files.cache_read("linked")) == ("kept", b"code")
