"""No result depends on the caller's Decimal context."""

from decimal import ROUND_UP, Context, getcontext, localcontext

import pytest
from support import DEALS

import indenture
from indenture import analytics, verify
from indenture.api.model import Model

PATH = DEALS / "one_year.deal"
SET = {"default_probability": 0.123456, "loan_coupon": 0.0712345}


def deal():
    return indenture.load(PATH)


def model():
    return Model(deal(), "numpy")


CALLS = {
    "run": lambda: deal().run(overrides=SET).to_frame().to_csv(),
    "state_on": lambda: (
        indenture.load(DEALS / "textbook_clo.deal").run(overrides={"cdr": 0.03}).state_on("2027-01-15")
    ),
    "examples": lambda: deal().examples(overrides=SET),
    "format": lambda: deal().format(),
    "simulate": lambda: model().simulate("correlated", paths=64, overrides=SET, threads=2).notes,
    "grid": lambda: model().grid({"loan_coupon": [0.0712345]}).to_frame().to_csv(),
    "gradient": lambda: model().gradient("Mezzanine.expected_loss", overrides=SET, paths=1).gradient,
    "prices": lambda: analytics.price_notes(deal(), overrides=SET).to_frame().to_csv(),
    "attachment": lambda: analytics.attachment_points(deal(), overrides=SET),
    "static_checks": lambda: verify.static_checks(deal()),
    "check_invariants": lambda: verify.check_invariants(deal(), overrides=SET),
    "notebook": lambda: deal()._repr_html_() + deal().run(overrides=SET)._repr_html_(),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_coarse_context_changes_nothing_and_is_left_alone(name):
    expected = repr(CALLS[name]())
    with localcontext(Context(prec=2, rounding=ROUND_UP)):
        assert repr(CALLS[name]()) == expected
        assert getcontext().prec == 2
