"""Mistakes that someone could make in encoding the shipped deals. Model-written, and each changes a payment.

Run this file to see which of them `check` and `verify` catch alone, and that `diff` catches all.
"""

import sys
from collections import Counter

import indenture
from indenture.verify import diff, static_checks, verify


def swap(first, second):
    return first, "\0", second, first, "\0", second


# The deal, and then pairs of old and new text. Each replaces the first match.
MISTAKES = {
    "interest on C and D swapped": ("benchmark_clo", *swap("(F) pay interest on C", "(I) pay interest on D")),
    "cure ahead of class B interest": (
        "benchmark_clo",
        "(D) pay interest on B-1, B-2 pro rata", "(D) cure oc_b, ic_b by note_payment_sequence",
        "(E) cure oc_b, ic_b by note_payment_sequence", "(E) pay interest on B-1, B-2 pro rata",
    ),
    "class D cure dropped": ("benchmark_clo", "  (J) cure oc_d, ic_d by note_payment_sequence\n", ""),
    "interest test left out of a cure": ("benchmark_clo", "(G) cure oc_c, ic_c", "(G) cure oc_c"),
    "wrong class in a par test": ("benchmark_clo", "[A through D].balance", "[A through C].balance"),
    "class B principal in order": ("benchmark_clo", "of B-1, B-2 pro rata", "of B-1, B-2 in order"),
    "expense cap missing": ("benchmark_clo", "pay admin up to $60k", "pay admin"),
    "diversion cap missing": ("benchmark_clo", " up to 50% of available", ""),
    "fixed class on the deal's day count": ("benchmark_clo", "5.60%, 30/360", "5.60%"),
    "trigger digits transposed": ("benchmark_clo", "108.5%", "105.8%"),
    "reinvestment ends a date early": ("benchmark_clo", "date <= 2030-07-15", "date < 2030-07-15"),
    "class C not deferrable": ("benchmark_clo", "2.20%, deferrable", "2.20%"),
    "spread in the wrong units": ("benchmark_clo", "a_spread = 1.30%", "a_spread = 130%"),
    "interest test on interest due": ("benchmark_clo", "C].pro_forma_interest", "C].interest_due"),
    "equity ahead of interest": (
        "textbook_clo", "(2) pay interest on A through E in order\n  (3) pay Equity",
        "(2) pay Equity\n  (3) pay interest on A through E in order",
    ),
    "interest pro rata": ("textbook_clo", "on A through E in order", "on A through E pro rata"),
    "last class never repaid": ("textbook_clo", "principal of A through E", "principal of A through D"),
    "fee per year": ("textbook_clo", "$1m per payment", "$1m per year"),
    "citation one clause short": ("textbook_clo", "(1) through (2)", "(1)"),
    "money market class on 30/360": ("auto_abs", "5.532%, act/360", "5.532%"),
    "class A-2 in order": ("auto_abs", "A-2a, A-2b pro rata by size", "A-2a, A-2b in order"),
    "class A interest in order": ("auto_abs", "Class_A pro rata", "Class_A in order"),
    "wrong class in priority principal": ("auto_abs", "[Class_A, B].balance", "Class_A.balance"),
    "fee on closing par": ("auto_abs", "of pool.opening_par", "of pool.par"),
    "calendar left out": ("auto_abs", "  calendar = us_settlement\n  business_day = following\n", ""),
    "reserve never topped up": (
        "auto_complete", "  (ix)   deposit to reserve up to reserve_target - reserve.balance\n", "",
    ),
    "B and A-3 swapped": ("auto_complete", "(iii) pay principal of A-3\n  (iv)  pay principal of B",
                          "(iii) pay principal of B\n  (iv)  pay principal of A-3"),
    "sequential after acceleration": ("auto_complete", "A-2, A-3 pro rata", "A-2, A-3 in order"),
    "either trigger for both": ("rmbs", "delinquency_test.fails or", "delinquency_test.fails and"),
    "step-down a month early": ("rmbs", "period >= 37", "period >= 36"),
    "write-downs in the wrong order": ("rmbs", *swap("write down B", "write down M-1")),
    "C repaid before B": ("cmo_sequential", *swap("pay principal of B", "pay principal of C")),
    "test inverted": ("one_year", "(c) if oc.fails", "(c) if oc.passes"),
    "arrears earn interest": ("one_year", ", no interest on arrears", ""),
    "index floor missing": ("european_clo", "max(EURIBOR, 0%)", "EURIBOR"),
    "incentive split mistyped": ("european_clo", "80% to Sub", "70% to Sub"),
    "pari passu loans in order": ("middle_market_clo", "A-L2 pro rata\n  (D)", "A-L2 in order\n  (D)"),
}  # fmt: skip


def mistaken(mistake):
    name, *edits = MISTAKES[mistake]
    text = (indenture.example_deals() / f"{name}.deal").read_text(encoding="utf-8")
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text, (mistake, old)
        text = text.replace(old, new, 1)
    return text


def pair(mistake):
    """The shipped deal, and the same with the mistake in it."""
    folder = indenture.example_deals()
    original = indenture.load(folder / f"{MISTAKES[mistake][0]}.deal")
    return original, indenture.parse(mistaken(mistake), folder=folder)


def replays_differently(difference):
    """By the columns of two ordinary runs, and not by what `diff` itself compares."""
    old, new = (
        {
            (day, name): amount
            for name in flows.columns
            if name.endswith("paid") and not name.endswith("unpaid")
            for day, amount in zip(flows.dates, flows.exact(name), strict=True)
        }
        for flows in (difference.old.run(), difference.new.run())
    )
    return any(abs(old.get(key, 0) - new.get(key, 0)) >= 0.005 for key in old | new)


def main(words):
    counts = Counter()
    for mistake in words or MISTAKES:
        original, wrong = pair(mistake)
        known = {item.message for item in static_checks(original)}
        codes = sorted({item.code for item in static_checks(wrong) if item.message not in known})
        difference = diff(original, wrong, time_limit=0).difference
        caught = {
            "warning": bool(codes),
            "example": not all(result.passed for result in wrong.examples()),
            "verify": not verify(wrong, cases=30, time_limit=0).passed,
            "diff": bool(difference) and replays_differently(difference),
        }
        caught["check"] = caught["warning"] or caught["example"]
        caught["alone"] = caught["check"] or caught["verify"]
        counts.update({"all": 1} | {name: int(value) for name, value in caught.items()})
        found = [name for name in ("diff", "verify", "example") if caught[name]]
        print(f"{MISTAKES[mistake][0]:18}{mistake:38}{' '.join(found + codes)}", flush=True)
    print(", ".join(f"{name} {count}" for name, count in counts.items()))
    return int(counts["diff"] < counts["all"])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
