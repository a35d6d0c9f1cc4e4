import pytest

from indenture.files import Layout, read_dated, read_tape

KINDS = {"sofr": "rate", "oc.ratio": "ratio", "ccc_pct.ratio": "ratio", "oc.passes": "truth", "reset": "date"}
KINDS |= dict.fromkeys(["interest", "principal", "par", "a-1.interest_paid", "fee_m"], "money")


@pytest.fixture
def saved(tmp_path):
    """Text and bytes go to a file. Anything else is a source already."""

    def save(content):
        if not isinstance(content, str | bytes):
            return content
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def tape(saved):
    def read(content, indices=("SOFR",), default_index=None, default_maturity=None, closing=None, **layout):
        return read_tape(
            saved(content),
            Layout(option_prefix="collateral", **layout),
            indices=indices,
            default_index=default_index,
            default_maturity=default_maturity,
            closing=closing,
        )

    return read


@pytest.fixture
def dated(saved):
    def read(content, **layout):
        layout = Layout(option_prefix="files", **layout)
        return read_dated(saved(content), layout, kinds=lambda name: KINDS.get(name.lower()))

    return read
