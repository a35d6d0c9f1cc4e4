"""A deal's tests as its pool stands, and the effect of a trade, as `indenture compliance` prints them."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict

from indenture.analytics.compliance.results import Compliance, Makeup, Member, TradeCheck
from indenture.report.compliance_tables import figures_of_test, reasons, tally, term_cell
from indenture.report.tables import CENTS, TEXT, WHOLE, WIDTH, Cell, Table
from indenture.report.terminal.output import Output, run_title

_MOST_MEMBERS = 50
"""Of one term in a terminal. CSV and JSON have them all."""
_MOST_IDS = 3
_TEST_FIELDS = ("value", "must_be", "limit", "cushion", "result")


def compliance_output(result: Compliance) -> Output:
    """The tests and terms, or else the loans behind the terms that were asked for."""
    summary = f"{_title(result)}\n{tally(test.result for test in result.tests.values())}."
    text: list[Table | str] = [summary]
    if result.makeup:
        text += _makeup_text(result)
        csv = _makeup_csv({"": result})
    else:
        text += _tests_and_terms(result)
        rows = [[name, *_test_fields(result, name), test.reason] for name, test in result.tests.items()]
        csv = Table(["test", *_TEST_FIELDS, "reason"], rows)
    text += _paragraph(result.notes)
    return Output(text, csv, {**_heading_data(result), **_standing_data(result), "notes": result.notes})


def trade_output(check: TradeCheck) -> Output:
    """The trades, each test before and after them, and what they do to each note's cash."""
    sides = {"before": check.before, "after": check.after}
    if check.before.makeup:
        csv = _makeup_csv(sides)
    else:
        headings = [f"{field}_{side}" for side in sides for field in _TEST_FIELDS]
        rows = [
            [name, *_test_fields(check.before, name), *_test_fields(check.after, name), outcome]
            for name, outcome in check.outcomes.items()
        ]
        csv = Table(["test", *headings, "outcome"], rows)
    data = {
        **_heading_data(check.before),
        "trades": [trade._asdict() for trade in check.trades],
        **{side: _standing_data(result) for side, result in sides.items()},
        "outcomes": check.outcomes,
        "cash_flows": {
            note: {"before": effect.before._asdict(), "after": effect.after._asdict()}
            for note, effect in check.cash_flows.items()
        },
        "notes": check.notes,
    }
    return Output(_trade_text(check), csv, data)


def _title(result: Compliance) -> str:
    return f"{run_title(result.deal, result.scenario)}: the pool as it stands on {result.date}"


def _paragraph(sentences: Iterable[str]) -> list[str]:
    lines = [textwrap.fill(sentence, WIDTH, subsequent_indent="  ") for sentence in sentences]
    return ["\n".join(lines)] if lines else []


def _test_fields(result: Compliance, name: str) -> list[object]:
    return [getattr(result.tests[name], field) for field in _TEST_FIELDS]


def _term_cell(result: Compliance, name: str) -> Cell:
    if name in result.percentage_terms:
        return Cell(result.terms[name], ".4%")
    return term_cell(result, name)


def _tests_and_terms(result: Compliance) -> Iterator[Table | str]:
    rows = []
    for name, test in result.tests.items():
        value, limit, cushion = figures_of_test(result, name)
        rows.append([name, value, test.must_be, limit, cushion, test.result])
    if rows:
        yield Table(["test", "value", "must be", "limit", "cushion", "result"], rows)
    yield from _paragraph(reasons(result))
    terms = [[name, _term_cell(result, name)] for name, value in result.terms.items() if value is not None]
    if terms:
        yield Table(["term", "value"], terms)


def _trade_text(check: TradeCheck) -> Iterator[Table | str]:
    before = check.before
    after = check.after
    yield (
        f"{_title(before)}\nAfter the trade, {tally(check.outcomes.values())}.\n"
        f"Principal cash goes from {before.principal_cash:,.2f} to {after.principal_cash:,.2f}."
    )
    headings = ["side", "loan", "obligor", "par", "price", "cash"]
    yield Table(headings, check.trades, [TEXT, TEXT, TEXT, CENTS, ".3%", CENTS], left=3)

    rows = []
    for name, outcome in check.outcomes.items():
        value_before, _, _ = figures_of_test(before, name)
        value, limit, cushion = figures_of_test(after, name)
        rows.append([name, value_before, value, limit, cushion, outcome])
    if rows:
        yield Table(["test", "before", "after", "limit", "cushion", "result"], rows)
    yield from _paragraph(reasons(after))

    if before.makeup:
        yield from _makeup_text(before, "Before: ")
        yield from _makeup_text(after, "After: ")
    else:
        moved = [name for name, value in before.terms.items() if _differ(value, after.terms[name])]
        if moved:
            terms = [[name, _term_cell(before, name), _term_cell(after, name)] for name in moved]
            yield Table(["term", "before", "after"], terms, title="Terms that change")
    if check.cash_flows:
        yield _cash_table(check)
    yield from _paragraph(check.notes)


def _differ(before: float | None, after: float | None) -> bool:
    if before is None or after is None:
        return False
    return abs(after - before) > 1e-12 * max(1, abs(before))


def _cash_table(check: TradeCheck) -> Table:
    rows = []
    for note, (before, after) in check.cash_flows.items():
        owed = None if after.still_owed is None else after.still_owed - (before.still_owed or 0)
        changes = [after.interest - before.interest, after.principal - before.principal, owed]
        rows.append([note, before.total_paid, after.total_paid, *changes])
    headings = ["note", "paid before", "paid after", "interest", "principal", "still owed"]
    title = "Each note's cash over the scenario, and the change in its parts"
    return Table(headings, rows, [TEXT, *[WHOLE] * 5], title)


def _makeup_text(result: Compliance, prefix: str = "") -> Iterator[Table | str]:
    names = {name.casefold(): name for name in (*result.terms, *result.tests)}
    for asked, makeups in result.makeup.items():
        name = names.get(asked.casefold(), asked)
        if name in result.terms:
            yield f"{prefix}{name} = {_written(*_term_cell(result, name))}"
        elif name in result.tests:
            value, limit, _ = (_written(*cell) for cell in figures_of_test(result, name))
            test = result.tests[name]
            yield f"{prefix}{name} {test.result}: it is {value}, and must be {test.must_be} {limit}"
        elif prefix or not makeups or makeups[0].expression != name:
            yield f"{prefix}{name}"
        if not makeups:
            yield "It reads no sum or average over loans."
        for makeup in makeups:
            yield from _makeup_table(makeup)


def _written(value: object, form: str) -> str:
    if value is None:
        return "-"
    return str(value).lower() if isinstance(value, bool) else format(value, form)


def _makeup_table(makeup: Makeup) -> Iterator[Table | str]:
    """The largest parts first."""
    value_form = CENTS if makeup.value_is_money else ",.4f"
    total_form = CENTS if makeup.total_is_money else ",.6f"
    members = sorted(makeup.members, key=lambda member: -abs(member.contribution or 0))
    rows = [
        [_ids(member), member.name, member.par, member.value, member.contribution]
        for member in members[:_MOST_MEMBERS]
    ]
    title = makeup.expression
    if makeup.total is not None:
        title += f" = {makeup.total:{total_form}}"
    if not rows:
        yield f"{title}, over no loans"
        return
    headings = ["loans", "name", "par", "value", "adds"]
    yield Table(headings, rows, [TEXT, TEXT, WHOLE, value_form, total_form], title, left=2).trimmed()
    if len(members) > _MOST_MEMBERS:
        yield f"And {len(members) - _MOST_MEMBERS:,} more, which CSV and JSON list."


def _ids(member: Member) -> str:
    return ", ".join(member.loans) if len(member.loans) <= _MOST_IDS else f"{len(member.loans):,} loans"


def _makeup_csv(sides: Mapping[str, Compliance]) -> Table:
    """`sides` holds the pool before and after a trade, or else one pool under an empty name."""
    rows = [
        [term, side or None, makeup.expression, " ".join(member.loans), member.name, *member[2:]]
        for side, result in sides.items()
        for term, makeups in result.makeup.items()
        for makeup in makeups
        for member in makeup.members
    ]
    headings = ["term", "when", "expression", "loans", "name", "par", "value", "contribution"]
    if "" in sides:
        return Table([headings[0], *headings[2:]], [[row[0], *row[2:]] for row in rows])
    return Table(headings, rows)


def _heading_data(result: Compliance) -> dict[str, object]:
    return {"deal": result.deal, "scenario": result.scenario, "date": result.date}


def _standing_data(result: Compliance) -> dict[str, object]:
    return {
        "principal_cash": result.principal_cash,
        "terms": result.terms,
        "tests": {name: asdict(test) for name, test in result.tests.items()},
        "not_measured": result.not_measured,
        "makeup": {term: list(map(_makeup_data, makeups)) for term, makeups in result.makeup.items()},
        "pool": {cut: [bucket._asdict() for bucket in buckets] for cut, buckets in result.pool.items()},
    }


def _makeup_data(makeup: Makeup) -> dict[str, object]:
    members = [member._asdict() for member in makeup.members]
    return {"expression": makeup.expression, "total": makeup.total, "members": members}
