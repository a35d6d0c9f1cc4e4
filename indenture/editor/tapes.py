"""Keep a deal's tapes from one keystroke to the next."""

from contextlib import suppress
from pathlib import Path

from indenture.api.deal import Deal
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span
from indenture.files import Tape
from indenture.scenario.portfolio import Collateral

_SMALL_FILES = 100_000
"""The bytes of tapes and curves with which a deal can still be linted at every keystroke."""


class _DealWithTapes(Deal):
    """A deal that finds its tapes in `tapes`, and adds there any that it reads. It is only for linting."""

    def __init__(self, contract: Contract, tapes: dict[Span, Tape]) -> None:
        self._contract = contract
        self._collateral = Collateral(contract)
        self._collateral.tapes = tapes


class TapeCache:
    """The tapes of one document. They are read again when a file changes, or what the deal says of it."""

    def __init__(self) -> None:
        self._read_with: object = None
        self._tapes: dict[Span, Tape] = {}

    def deal(self, contract: Contract) -> Deal | None:
        """The deal with its tapes. None if its files are too large to go through at every keystroke."""
        sizes = []
        times = []
        for name, _ in named_files(contract):
            with suppress(OSError, ValueError):
                status = Path(contract.folder, name).stat()
                sizes.append(status.st_size)
                times.append(status.st_mtime_ns)
        if sum(sizes) > _SMALL_FILES:
            return None
        # A tape's warnings point into its block, so the block's place counts too.
        places = [node.span for block in contract.all(n.Collateral) for node in block.walk()]
        names = [item.name.text for item in (*contract.all(n.Index), *contract.all(n.Table))]
        read_with = (sizes, times, places, names, contract.terms)
        if read_with != self._read_with:
            self._read_with = read_with
            self._tapes = {}
        return _DealWithTapes(contract, self._tapes)


def named_files(contract: Contract) -> list[tuple[str, Span]]:
    """Each text in a deal's own file that may be the path of another."""
    named = []
    for node in contract.written.walk():
        if isinstance(node, n.Import | n.TableFile):
            named.append((node.path, node.span))
        elif isinstance(node, n.Setting):
            values = (segment.value for segment in node.segments)
            named += [(value.value, value.span) for value in values if isinstance(value, n.Text)]
    return named
