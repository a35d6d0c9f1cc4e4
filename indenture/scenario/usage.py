"""The record of which settings a run has read, and of what it preferred to them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Rival(NamedTuple):
    """Something that a run used in place of a setting, for some loans or for all."""

    description: str
    switches: tuple[str, ...] = ()
    """The settings that put the rival in charge."""
    help: str = ""


class Usage:
    """The engines write to this as they read. A key is a scenario's setting; a field is a loan's own."""

    def __init__(self) -> None:
        self.keys: set[str] = set()
        self.loan_fields: set[str] = set()
        self._key_rivals: dict[str, set[Rival]] = {}
        self._field_rivals: dict[str, set[Rival]] = {}
        self.recording = True

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For code that checks or describes a run, whose reading moves no cash."""
        was_recording = self.recording
        self.recording = False
        try:
            yield
        finally:
            self.recording = was_recording

    def read_key(self, key: str) -> None:
        if self.recording:
            self.keys.add(key)

    def read_field(self, field: str) -> None:
        if self.recording:
            self.loan_fields.add(field)

    def outrank_key(self, key: str, rival: Rival) -> None:
        if self.recording:
            self._key_rivals.setdefault(key, set()).add(rival)

    def outrank_field(self, field: str, rival: Rival) -> None:
        if self.recording:
            self._field_rivals.setdefault(field, set()).add(rival)

    def rival_of_key(self, key: str) -> Rival | None:
        return _together(self._key_rivals.get(key, ()))

    def rival_of_field(self, field: str) -> Rival | None:
        return _together(self._field_rivals.get(field, ()))


def _together(rivals: Iterable[Rival]) -> Rival | None:
    """Several rivals as one. They are sorted, since the engines meet them in different orders."""
    ordered = sorted(rivals)
    if not ordered:
        return None
    descriptions = dict.fromkeys(rival.description for rival in ordered)
    switches = tuple(switch for rival in ordered for switch in rival.switches)
    hint = next((rival.help for rival in ordered if rival.help), "")
    return Rival(" or ".join(descriptions), switches, hint)
