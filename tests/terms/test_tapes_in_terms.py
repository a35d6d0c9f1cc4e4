"""Names, amounts and tables from files, and settings that differ by loan."""

import pytest
from engines import ENGINES
from support import small_deal

import indenture
from indenture import analytics

BODY = """
account Cash: collects interest, principal, recoveries
note Equity: residual
waterfall main from Cash:
  (A) pay Equity
"""
TERMS = "coupon,maturity"
FIXED = "8%,2030-01-15"
COPULA = ["defaults = gaussian_copula", "correlation = 20%", "recovery = 0%"]


@pytest.fixture
def block(tmp_path):
    """The settings of a block with this tape. Every loan pays 8% for four years."""

    def block(headings, *rows, name="tape.csv"):
        lines = [f"{headings},{TERMS}", *(f"{row},{FIXED}" for row in rows)]
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return f'tape = "{(tmp_path / name).as_posix()}"'

    return block


def first(engine, deal, term, *overrides):
    return engine(deal, [term], overrides=overrides)[term][0]


def messages(flows):
    return " ".join(warning.message for warning in flows.warnings)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("engine", ENGINES)
def test_a_name_matches_any_spelling(engine, block, order):
    rows = ['"Acme, Inc.",100,Oil & Gas,BB+', "ACME INC,100,Oil and Gas,BB-"][::order]
    declared = 'column grade: text\ntable cap by text:\n  "Oil and Gas": 10%\n  otherwise: 0%\n'
    deal = small_deal(declared + BODY, collateral=block("obligor,par,industry,grade", *rows))
    expected = {
        'sum(loan.par where loan.industry == "Oil and Gas")': 200,
        'sum(loan.par where "oil & gas" != loan.industry)': 0,
        'sum(loan.par where loan.obligor == "Acme Inc.")': 200,
        "sum(loan.par * cap(loan.industry))": 20,
        'sum(loan.par where loan.grade == "BB+")': 100,
    }
    flows = engine(deal, list(expected))
    assert {term: flows[term][0] for term in expected} == pytest.approx(expected)


@pytest.mark.parametrize("engine", ENGINES)
def test_names_are_one_across_tapes_and_purchases(engine, block):
    headings = "obligor,par,industry"
    other = block(headings, "ACME INC,300,Oil and Gas", name="other.csv")
    deal = small_deal(
        f'collateral "Other":\n  {other}\n{BODY}', collateral=block(headings, '"Acme, Inc.",100,Oil & Gas')
    )
    assert first(engine, deal, "largest(sum(loan.par by loan.obligor))") == 400
    bought = [
        "pool.purchased_par = [$50]",
        "pool.purchased_spread = [6%]",
        "pool.purchased_price = [100%]",
        "pool.purchased_maturity = [2030-01-15]",
        'purchase.industry = "OIL, GAS"',
        'purchase.rating = "B2"',
    ]
    assert first(engine, deal, "largest(sum(loan.par by loan.industry))", *bought) == 450
    buckets = analytics.check_compliance(deal, overrides=bought).pool
    assert [(bucket.name, bucket.par) for bucket in buckets["industry"]] == [("Oil & Gas", 450)]
    assert [(bucket.name, bucket.par) for bucket in buckets["rating"]] == [("B2", 50), ("Not given", 400)]
    for seed in range(4):
        flows = engine(deal, [], overrides=[*COPULA, "cdr = 30%"], seed=seed)
        assert set(flows["pool.defaults"].round(6)) <= {0, 400}


@pytest.mark.parametrize("engine", ENGINES)
def test_the_loans_of_a_row_share_its_amounts(engine, block):
    deal = small_deal(
        f"column x: money\n{BODY}", collateral=block("par,loan_count,x", "1000,10,500", "200,1,70")
    )
    assert first(engine, deal, "count(loan.par > $0)") == 11
    assert first(engine, deal, "sum(loan.x)") == pytest.approx(570)
    assert first(engine, deal, "sum(loan.par where loan.x < $60)") == pytest.approx(1000)


@pytest.mark.parametrize(
    ("by", "text", "declared", "key", "expected"),
    [
        ("text", "k,v (%)\na,5", "", '"a"', 0.05),
        ("text", "k,v (%)\na,5", ", in percent", '"a"', 0.05),
        ("text", "k,v (bps)\na,5%", "", '"a"', 0.05),
        ("text", "k,Limit ($000)\na,5", "", '"a"', 5000),
        ("text", "k,Limit (USD m)\na,-1.5", "", '"a"', -1_500_000),
        ("text", "k,Class M\na,5", "", '"a"', 5),
        ("number stepped", "Spread (%),v\n3,1\n4,2", "", "4.5%", 2),
        ("text, text", "Recovery (%),x\na,45", "", '"a", "x"', 0.45),
        ("text", "k,v (bps)\na,5", ", in percent", '"a"', "has another unit"),
        ("number, text", "Recovery (%),x\n1,45", "", '1, "x"', "for keys or values"),
    ],
)
def test_a_table_takes_the_unit_of_its_heading(tmp_path, by, text, declared, key, expected):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    body = f'table t by {by} from "{(tmp_path / "t.csv").as_posix()}"{declared}\n{BODY}'
    line = "par = $1,000\ncoupon = 8%\nterm = 4 years"
    if isinstance(expected, str):
        with pytest.raises(indenture.InputError, match=expected):
            small_deal(body, collateral=line)
        return
    for engine in ENGINES:
        assert first(engine, small_deal(body, collateral=line), f"t({key})") == pytest.approx(expected)


# Settings that differ by loan

SCORED = """
column score: number
param weak_rate = 20%
param cutoff = 660
define weak = loan.score < cutoff
table by_rating by rating stepped:
  Aaa: 1%
  B1: 10%
"""


@pytest.fixture
def scored(block):
    def scored(settings):
        tape = block("par,score,rating,industry", "1000,600,B2,Oil & Gas", "3000,700,Ba1,Retail")
        return small_deal(SCORED + BODY, collateral=f"{tape}\n{settings}")

    return scored


@pytest.mark.parametrize("model", ["decimal", "arrays"])
@pytest.mark.parametrize("engine", ENGINES)
def test_credit_by_a_condition_on_the_loan(engine, scored, model):
    deal = scored(
        "cdr = if weak then weak_rate else 10%\n"
        'cpr = if loan.industry == "Oil and Gas" then 0% else 50%\n'
        "recovery = loan.score / 1000\n"
        "balloon_default = if loan.par > $2,000 then 0% else 50%"
    )
    given = ["recovery_rates = tape", f"projection.model = {model}"]
    flows = engine(deal, [], overrides=given)
    # The first keeps 80% a year and the second 45%. Half of the first's last 409.6 defaults too.
    assert flows["pool.defaults"] == pytest.approx([500, 160 + 135, 128 + 60.75, 102.4 + 204.8 + 27.3375])
    assert flows["pool.recoveries"][0] == pytest.approx(200 * 0.6 + 300 * 0.7)
    assert flows["pool.prepayments"][0] == pytest.approx(1350)
    assert not flows.warnings
    assert first(engine, deal, "pool.defaults", *given, "cutoff = 750") == pytest.approx(800)
    assert first(engine, deal, "pool.defaults", *given, "weak_rate = 30%") == pytest.approx(600)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_tape_outranks_a_setting_by_loan(engine, block):
    tape = block("par,score,cdr", "1000,,5%", "1000,600,")
    deal = small_deal(
        SCORED + BODY, collateral=f'{tape}\ncdr_column = "cdr"\ncdr = if weak then 20% else 10%'
    )
    assert first(engine, deal, "pool.defaults") == pytest.approx(250)


def test_slopes_pass_through_a_setting_by_loan(scored):
    deal = scored("cdr = if weak then weak_rate * loan.score / 600 else weak_rate * by_rating(loan.rating)")
    gradient = deal.compile().gradient("Equity.total_paid", overrides=["recovery = 0%"], tau=1e-6)

    def paid(rate):
        # A unit of par survives `years` years with this chance, earns 8% in each, and is then repaid.
        lines = ((1000, rate), (3000, rate * 0.01))
        return sum(
            par * (sum(0.08 * (1 - cdr) ** years for years in (1, 2, 3, 4)) + (1 - cdr) ** 4)
            for par, cdr in lines
        )

    assert gradient["weak_rate"] == pytest.approx((paid(0.2 + 1e-6) - paid(0.2 - 1e-6)) / 2e-6, rel=1e-6)
    assert "no slope in `cutoff`" in messages(gradient)


@pytest.mark.parametrize(
    ("setting", "problem"),
    [
        ("cdr = loan.par / sum(loan.par)", "no term over many loans"),
        ("cdr = if weak and period > 2 then 5% else 1%", "must be known at closing"),
        ("cdr = loan.life / 100", "cannot read `loan.life`"),
        ("cdr = loan.score", r"must be from 0% to 100%.*for the loan at .*tape\.csv"),
        ("cdr = loan.spread", r"`loan.spread` is blank at closing, for the loan at"),
        ("servicing = if weak then 1% else 0%", "has a value for each loan"),
    ],
)
def test_a_setting_by_loan_is_checked(scored, setting, problem):
    with pytest.raises(indenture.InputError, match=problem):
        scored(setting).run()


# Settings of a block that do or do not take effect

LINE = "par = $1,000\ncoupon = 8%\nterm = 4 years"


@pytest.mark.parametrize("engine", ENGINES)
def test_a_count_is_an_effect_of_loans(engine):
    deal = small_deal(BODY, collateral=f"{LINE}\nloans = 40")
    counted = engine(deal, ["count(not loan.defaulted)"])
    assert counted["count(not loan.defaulted)"][0] == 40
    assert not counted.warnings
    assert "`loans` has no effect" in messages(engine(deal, ["sum(loan.par)"]))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_speed_that_a_rating_outranks_is_warned_of(engine, block):
    def warned(collateral, *overrides):
        unrated = f'collateral "Unrated":\n  par = $1\n  coupon = 8%\n  term = 4 years\n  cdr = 1%\n{BODY}'
        return messages(engine(small_deal(unrated, collateral=collateral), [], overrides=overrides))

    rated = f'{LINE}\nrating = "B2"\ncdr = 60%'
    assert "`cdr` has no effect, since a loan's own `pd` or `rating`" in warned(rated, *COPULA)
    assert "`cdr`" not in warned(rated, "recovery = 0%")
    some_rated = block("par,rating", "100,B2", "100,")
    assert "`cdr` reaches only part of its block" in warned(f"{some_rated}\ncdr = 60%", *COPULA)
