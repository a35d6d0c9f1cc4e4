"""Transition matrices as people save them, and their roots."""

import numpy as np
import pytest
from support import DEALS, shared

from indenture.collateral.migration.roots import power
from indenture.dsl.diagnostics import InputError
from indenture.files.matrix_states import ratings_of_states
from indenture.files.transition_matrix import read_matrix


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "matrix.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_matrix(tmp_path / "matrix.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "from,B,CCC,D|B,80,15,5|CCC,10,60,30",
        "from,B,CCC,D|B,0.8,0.15,0.05|CCC,0.1,0.6,0.3|D,0,0,1",
        ",B,Caa-C,Default|B,80%,15%,5%|Caa-C,10%,60%,30%|Default,,,100%",
        "One-year rates|From/To;B;CCC/C;D;NR|B;72,0;13,5;4,5;10,0|CCC/C;8,0;48,0;24,0;20,0",
        "from,Caa,B,WR,D,Total|B,13.5,72,10,4.5,100|Caa,48,8,20,24,100|WR,-,-,100,-,100",
        ",,One-year rates,,,|,,,B,CCC,D|,,B,80,15,5|,,CCC,10,60,30",
        "Moves, default, and withdrawals|from,B,CCC,D,NR|B,80,15,5,0|CCC,10,60,30,0",
        "from,Issuers,B,Caa_C,D|B,1200,80,15,5|Caa_C,300,10,60,30",
        "from,B (%),CCC (%),D (%)|CCC,10,60,30|B,80,15,5",
    ],
)
def test_every_way_of_saving_one_matrix(read, text):
    matrix = read(text)
    assert np.array(matrix.rows) == pytest.approx(np.array([[0.8, 0.15, 0.05], [0.1, 0.6, 0.3]]))
    assert [matrix.position_of_rating(rating) for rating in ("Ba3", "B1", "B3", "Caa2")] == [None, 0, 0, 1]
    assert not matrix.warnings


def test_a_letter_is_one_notch_only_beside_its_others():
    assert ratings_of_states(["BB", "B+", "B", "B-", "CCC+ and below"]) == [
        ("Ba1", "Ba2", "Ba3"),
        ("B1",),
        ("B2",),
        ("B3",),
        ("Caa1", "Caa2", "Caa3", "Ca", "C"),
    ]
    assert ratings_of_states(["AAA", "BB+/BB-", "Ca-C"]) == [("Aaa",), ("Ba1", "Ba2", "Ba3"), ("Ca", "C")]


def test_buckets_keep_their_order_and_prices_and_lose_prepayments(read):
    matrix = read(
        "from,C,30-59,60+,Prepaid,Charge-off,price|C,88,2,0,10,0,101|30-59,40,30,30,0,0,80|60+,0,0,50,0,50,"
    )
    assert (matrix.names, matrix.of_ratings) == (["C", "30-59", "60+"], False)
    assert [state.price and float(state.price) for state in matrix.states] == [1.01, 0.8, None]
    assert matrix.rows[0] == pytest.approx((88 / 90, 2 / 90, 0, 0))
    assert [item.code for item in matrix.warnings] == ["set-aside"]


@pytest.mark.parametrize(
    ("text", "message", "line"),
    [
        ("from,B,CCC,D|B,80,15,5|CCC,10,50,30", "the row for `CCC` adds up to 90.00%", 3),
        ("from,B,CCC,D|B,80,15,5|CCC,0.1,0.6,0.3", "the row for `CCC` adds up to 1.00%", 3),
        ("from,B,CCC,D|B,90,15,-5|CCC,10,60,30", "is negative", 2),
        ("from,B,CCC,D|B,80,many,5|CCC,10,60,30", "is not a number", 2),
        ("from,B,CCC,D|B,80,15,5", "the state `CCC` has no row", 1),
        ("from,B,CCC,D|B,80,15,5|B,80,15,5", "has a row already", 3),
        ("from,B,CCC,D|B,80,15,5|BB,10,60,30", "has no column", 3),
        ("from,B,CCC,D|B,80,15,5|CCC,10,60,30|D,10,0,90", "cannot leave default", 4),
        ("to,B,CCC,D|B,80,10,0|CCC,15,60,0|D,5,30,100", "columns add up to 100%", 1),
        ("from,B,CCC|B,80,20|CCC,10,90", "one for default", 1),
        ("from,BB,B,CCX,D|BB,80,15,5,0", "`CCX` is not a rating", 1),
        ("from,B2,B1-B3,D|B2,80,15,5", "overlap", 1),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, message, line):
    with pytest.raises(InputError) as caught:
        read(text)
    first = caught.value.diagnostics[0]
    assert (message in first.message, first.span.line) == (True, line), first.message


def square(rows):
    return np.vstack([rows, np.eye(len(rows) + 1)[-1]])


def test_the_shipped_matrix_has_exact_roots():
    rows = read_matrix(DEALS / "rating_matrix.csv").rows
    month, stub = power(rows, 1 / 12), power(rows, 17 / 12)
    assert (month.error, stub.error) == (0, 0)
    assert np.linalg.matrix_power(month.matrix, 12) == pytest.approx(square(rows), abs=1e-10)
    assert np.linalg.matrix_power(month.matrix, 17) == pytest.approx(stub.matrix, abs=1e-10)


@pytest.mark.parametrize(
    "rows",
    [
        ((0.9, 0.1, 0.0), (0.0, 0.5, 0.5)),  # No way to default within a year, but one within two halves.
        ((0.1, 0.9, 0.0), (0.8, 0.1, 0.1)),  # A negative eigenvalue.
        ((0.0, 1.0, 0.0), (0.0, 0.0, 1.0)),  # Singular, with no root at all.
    ],
)
def test_a_repaired_root_is_a_transition_matrix_and_says_what_it_misses(rows):
    root, error = power(rows, 0.25)
    assert root.min() >= 0
    assert root.sum(1) == pytest.approx(1)
    assert 0 < error == pytest.approx(np.abs(np.linalg.matrix_power(root, 4) - square(rows)).max())


def test_an_agencys_matrix_reads_as_it_is():
    matrix = read_matrix(shared("reference/collateral/sp_transitions_pct.csv"))
    assert (len(matrix.states), matrix.warnings) == (17, ())
    assert matrix.rows[matrix.position_of_rating("Caa3")][-1] == pytest.approx(26.78 / 84.61)
    assert 0 < power(matrix.rows, 0.25).error < 0.0006
