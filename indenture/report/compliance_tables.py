"""How a check of compliance is summed up and its figures written, in a terminal and on a page alike."""

from collections import Counter
from collections.abc import Iterable

from indenture.analytics.compliance.results import Compliance
from indenture.report.tables import CENTS, PERCENT, Cell

_FORMS = {"money": CENTS, "percentage": PERCENT}
_PLURALS = {
    "passes": "pass",
    "fails": "fail",
    "fails but no worse": "fail but no worse",
    "breached": "breached",
    "does not apply": "do not apply",
    "not measured": "not measured",
}
_LARGE_NUMBER = 100


def number_form(size: float | None) -> str:
    """The format for a plain number: a rating factor needs fewer places than a share."""
    return CENTS if abs(size or 0) >= _LARGE_NUMBER else ".4f"


def figures_of_test(result: Compliance, name: str) -> list[Cell]:
    """A test's value, limit and cushion."""
    test = result.tests[name]
    form = _FORMS.get(test.unit) or number_form(test.limit)
    return [Cell(figure, form) for figure in (test.value, test.limit, test.cushion)]


def term_cell(result: Compliance, name: str) -> Cell:
    value = result.terms[name]
    is_large = name in result.money_terms or abs(value or 0) >= _LARGE_NUMBER
    return Cell(value, CENTS if is_large else ".6f")


def tally(results: Iterable[str]) -> str:
    """Such as `16 tests: 10 pass, 6 fail`."""
    counts = Counter(results)
    if not counts:
        return "The deal has no tests"
    parts = [
        f"{counts[word]} {word if counts[word] == 1 else plural}"
        for word, plural in _PLURALS.items()
        if counts[word]
    ]
    return f"{counts.total()} {'test' if counts.total() == 1 else 'tests'}: {', '.join(parts)}"


def reasons(result: Compliance) -> list[str]:
    """A sentence for each reason that some tests have no figures."""
    names_by_reason: dict[tuple[str, str], list[str]] = {}
    for name, test in result.tests.items():
        if test.reason:
            names_by_reason.setdefault((test.result, test.reason), []).append(name)
    return [
        f"{outcome.capitalize()}, since {reason}: {', '.join(names)}."
        for (outcome, reason), names in names_by_reason.items()
    ]
