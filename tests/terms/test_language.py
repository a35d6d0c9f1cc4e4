"""Columns, tables, imports and groups in small cases, and the errors that each can give."""

import pickle

import pytest
from engines import ENGINES

import indenture
from indenture import InputError
from indenture.api.inspection import check_scenarios
from indenture.api.internals import contract_of
from indenture.verify import diff

TAPE = """obligor,par,coupon,maturity,industry,grade,lien,share
Ash,100,5%,2029-01-15,Retail,B2,first,40
Bay,300,5%,2029-01-15,Energy,CCC+,second,
"""
HEAD = """deal "Small":
  closing = 2026-01-15
  first_payment = 2027-01-15
  maturity = 2030-01-15
  frequency = annual
  day_count = 30/360
collateral:
  tape = "tape.csv"
note A: $400 at 0%
account cash: collects interest, principal, recoveries
waterfall all from cash:
  (A) pay principal of A
"""
FIRST_LINE = HEAD.count("\n") + 1


@pytest.fixture
def deal(tmp_path):
    def make(body, head=HEAD, **files):
        for name, text in ({"tape_csv": TAPE} | files).items():
            (tmp_path / name.replace("_", ".")).write_text(text)
        (tmp_path / "main.deal").write_text(head + body)
        return indenture.load(tmp_path / "main.deal")

    return make


def first(deal, text, **options):
    return deal.run(columns=[text], **options)[text][0]


@pytest.mark.parametrize(
    ("body", "message", "quoted"),
    [
        ("test t: loan.par / A.balance <= 2%", "has a value for each loan, but a test needs one", "loan.par"),
        ("define g = sum(loan.par by loan.obligor)\nfee f: g once", "each group by `loan.obligor`", "g"),
        ("define x = previous(loan.par)", "but `previous` needs one for the pool", "loan.par"),
        ("define x = sum(loan.lein)", "a loan has no `lein`", "lein"),
        ("define x = loan.rating below Caa4", "unknown rating `Caa4`", "Caa4"),
        ("define x = loan.rating below A", "`A` is a name in this deal, which hides the rating", "A"),
        ("define x = loan.rating < B2", "ratings do not compare by `<`", "loan.rating < B2"),
        (
            "define x = sum(sum(loan.par by loan.obligor) where loan.floating)",
            "whole groups",
            "loan.floating",
        ),
        ("define x = sum(loan.par by loan.obligor) + sum(loan.par by loan.industry)", "different ways", None),
        ("define x = sum(loan.par by 1)", "`by` needs a value for each loan", "1"),
        ("define x = max(1, 2 where true)", "`max` cannot take `where`", "true"),
        ("table t by rating:\n  B2: 1\n  B: 2", "the key `B` is listed twice", "B"),
        ("table t by number stepped:\n  2: 1\n  1: 2", "must rise", "1"),
        ("column lien: text\ndefine x = sum(loan.lien)", "`sum` cannot take text", "loan.lien"),
        ("column par: money", "built in", "par"),
        ("import diversty", "there is no standard file", "import diversty"),
        ('import "none.deal"', "cannot find the file", 'import "none.deal"'),
    ],
)
def test_errors_in_the_deal(deal, body, message, quoted):
    with pytest.raises(InputError) as caught:
        deal(body)
    cause = caught.value.diagnostics[0]
    span = cause.span
    assert message in cause.message
    assert span.line == FIRST_LINE + body.count("\n")
    assert quoted in (None, span.text[span.column - 1 :][: span.width])


@pytest.mark.parametrize(
    ("body", "term", "message", "place"),
    [
        ("column region: text", 'count(loan.region == "x")', "has no column `region`", "main.deal:13:8"),
        (
            "column lien: rating",
            "count(loan.lien == B2)",
            "`first` in `lien` is not a rating",
            "tape.csv:2:33",
        ),
        ("column share: ratio", "sum(loan.share)", "has no unit", "tape.csv:2:39"),
        ("column share: number", "sum(loan.share)", "this loan has no `share`", "tape.csv:3"),
        ('column lien: text:\n  first: "a"', 'count(loan.lien == "a")', "not a word", "tape.csv:3:35"),
        (
            "column grade: rating\ntable t by rating:\n  B2: 1\ndefine x = sum(t(loan.grade))",
            "x",
            "`Caa1` is not in table `t`, for the loan at",
            "main.deal:16:18",
        ),
    ],
)
def test_errors_in_the_loans_wait_until_a_term_is_read(deal, body, term, message, place):
    loaded = deal(body)
    assert loaded.run()["A.paid"].sum() == 400
    with pytest.raises(InputError) as caught:
        first(loaded, term)
    assert message in caught.value.diagnostics[0].message
    assert str(caught.value.diagnostics[0].span).endswith(place)


def test_check_reads_every_column(deal):
    assert [item.code for item in check_scenarios(deal("column region: text"))] == ["missing-column"]
    with pytest.raises(InputError, match="has no column `region`"):
        check_scenarios(deal('column region: text\nfee f: sum(loan.par where loan.region == "x") once'))
    with pytest.raises(InputError, match="is not a rating"):
        check_scenarios(deal("column lien: rating"))


def test_old_names_hide_the_new_words(deal):
    names = ["sum", "where", "by", "column", "import", "rating", "count", "largest", "B2", "above", "below"]
    body = "".join(f"define {name} = 1\n" for name in names) + "ledger loan: opens with $7\n"
    total = " + ".join(names)
    assert first(deal(body), f"max(where, by) * min(B2, by of above) * ({total}) * loan.balance") == 77


@pytest.mark.parametrize("engine", ENGINES)
def test_tables_and_rounding_in_the_waterfall(deal, engine):
    body = """
param p = 2.5
table line by number interpolated:
  1: 10%
  3: 30%
  otherwise: 99%
table steps by money stepped:
  $350: 1
  $370: 2
  otherwise: -1
table grid by rating stepped, text from "grid.csv", in percent
"""
    columns = [
        "line(period)",
        "line(p * period)",
        "steps(A.balance)",
        'grid(B3, "Y")',
        "round(period / 8, 2)",
    ]
    flows = engine(deal(body, grid_csv="rating,x,y\nAaa,1,2\nB+,3,4\nCCC,5,6\n"), columns)
    expected = [
        [0.1, 0.2, 0.3, 0.99],
        [0.25, 0.99, 0.99, 0.99],
        [2, 1, -1, -1],
        [0.04] * 4,
        [0.13, 0.25, 0.38, 0.5],
    ]
    for column, values in zip(columns, expected, strict=True):
        assert flows[column] == pytest.approx(values), column


def test_lines_and_purchases_are_many_obligors(deal):
    line = "collateral:\n  par = $600\n  coupon = 0%\n  term = 9 years\n  loans = 4\n"
    scenario = "scenario base:\n  purchase_price = 100%\n  purchase_spread = 0%\n  purchase_term = 5 years\n"
    head = HEAD.replace("pay principal of A", "reinvest").replace("recoveries", "recoveries, opens with $380")
    loaded = deal(f"{line}{scenario}define each = sum(loan.par by loan.obligor)", head)
    # The average loan is 1000 / 6, so the 400 that is bought is three loans.
    assert first(loaded, "count(each > $0)") == 2 + 4 + 3
    assert [first(loaded, f"nth_largest({n}, each)") for n in (1, 5, 6, 9, 10)] == pytest.approx(
        [300, 150, 400 / 3, 100, 0]
    )
    with pytest.raises(InputError, match=r"there is no `purchase\.industry`"):
        first(loaded, "count(known(loan.industry))")


def test_an_amortising_loans_life(deal):
    line = "collateral:\n  par = $600\n  coupon = 12%\n  maturity = 2026-03-15\n  amortisation = level_pay\n"
    # Two instalments, 31 and 59 days away. The second repays 1% more principal than the first.
    expected = (31 + 59 * 1.01) / 2.01 / 365
    assert first(deal(line), "previous(mean(loan.life where loan.par < $2))") == pytest.approx(expected)


def test_imports_count_in_hashes_pickles_and_diffs(deal, tmp_path):
    body = 'import "a.deal"\nfee f: sum(loan.par * t(loan.industry)) once\n'
    files = {"a_deal": 'import "b.deal"\nimport "b.deal"\n', "b_deal": 'table t by text from "t.csv"\n'}
    old = deal(body, t_csv="industry,weight\nRetail,1\nEnergy,2\n", **files)
    new = deal(body, t_csv="industry,weight\nRetail,1\nEnergy,3\n", **files)
    assert contract_of(old).sha256 != contract_of(new).sha256
    assert body in old.format()
    changes = diff(old, new, cases=1, time_limit=0).changes
    assert [(change.old, change.new) for change in changes] == [('"Energy": 2', '"Energy": 3')]
    pickled = pickle.dumps(old)
    for name in ("a.deal", "b.deal", "t.csv"):
        (tmp_path / name).unlink()
    assert pickle.loads(pickled).run()["f.due"][0] == 700


def test_diff_sees_a_declared_column_change(deal):
    old = deal("column lien: text")
    new = deal("column lien: text", tape_csv=TAPE.replace("second", "first"))
    assert [change.subject for change in diff(old, new, cases=1, time_limit=0).changes] == ["collateral"]


@pytest.mark.parametrize(
    ("files", "message", "file"),
    [
        ({"a_deal": "define x = y"}, "unknown name `y`", "a.deal"),
        ({"a_deal": "note B: $1 at 0%"}, "an imported file cannot declare this", "a.deal"),
        ({"a_deal": 'import "b.deal"', "b_deal": 'import "a.deal"'}, "imports itself", "b.deal"),
        (
            {"a" * k + "_deal": f'import "{"a" * (k + 1)}.deal"' for k in range(1, 10)},
            "at most 8 deep",
            "a" * 8,
        ),
        (
            {"a_deal": 'import "b.deal"\n' + "#\n" * 9 + "#" * 10**6, "b_deal": "#" * 10**6},
            "characters",
            "a.deal",
        ),
    ],
)
def test_errors_in_imports(deal, files, message, file):
    with pytest.raises(InputError, match=message) as caught:
        deal('import "a.deal"', **files)
    assert file in caught.value.diagnostics[0].span.file
