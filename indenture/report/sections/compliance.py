"""The pool as it stands at the start: every test against its limit, and the loans by kind."""

from collections.abc import Mapping, Sequence
from functools import partial

from matplotlib.figure import Figure

from indenture.analytics.compliance.results import Bucket, Compliance
from indenture.report.blocks import Chart, Section
from indenture.report.compliance_tables import figures_of_test, reasons, tally, term_cell
from indenture.report.run import Run
from indenture.report.tables import CENTS, PERCENT, TEXT, WHOLE, Table, shown
from indenture.report.views import canvas, charts

_MOST_BARS = 14


def compliance(result: Compliance) -> Section:
    """Each test's value, limit, cushion and result, and the terms that they are made of."""
    rows = []
    for name, test in result.tests.items():
        value, limit, cushion = figures_of_test(result, name)
        rows.append([name, test.result, test.must_be, limit, value, cushion])
    columns = [("Test", TEXT), ("Result", TEXT), ("Must be", TEXT)]
    columns += [(heading, PERCENT) for heading in ("Limit", "Value", "Cushion")]
    note = " ".join([*reasons(result), *result.notes]).replace("`", "")
    failed = [position for position, test in enumerate(result.tests.values()) if test.result == "fails"]
    table = Table.from_columns("Tests against their limits", columns, rows, note, flagged=failed)

    terms = [[name, term_cell(result, name)] for name, value in result.terms.items() if value is not None]
    series = [Table.from_columns("Defined terms", [("Term", TEXT), ("Value", CENTS)], terms)] if terms else []
    lead = (
        f"The loans and balances as they stand on {shown(result.date)}, before any collection. "
        f"{tally(test.result for test in result.tests.values())}."
    )
    return Section("Compliance", [table], lead=lead, series=series)


def pool(run: Run, result: Compliance) -> Section:
    """Par by rating, by industry and by year of maturity."""
    tables = [
        Table.from_columns(
            f"Pool by {cut}",
            [
                (cut.capitalize(), TEXT),
                ("Rows", WHOLE),
                (f"Par ({run.currency})", run.money),
                ("Share", PERCENT),
            ],
            [*buckets, ["Total", sum(item.rows for item in buckets), sum(item.par for item in buckets), 1]],
            total=True,
        )
        for cut, buckets in result.pool.items()
    ]
    chart = Chart("Shares of the pool's par", partial(_bars, result.pool))
    lead = f"On {shown(result.date)}. Shares are of all par, with the loans in default shown apart."
    return Section("Pool composition", [chart], lead=lead, series=tables)


def _bars(cuts: Mapping[str, Sequence[Bucket]]) -> Figure:
    shares = {cut: _shares(buckets) for cut, buckets in cuts.items()}
    most_bars = max(map(len, shares.values()))
    figure, places = canvas.panels(len(cuts), across=len(cuts), height=0.4 + 0.2 * most_bars)
    for axes, (cut, bars) in zip(places, shares.items(), strict=True):
        colours = [canvas.RED if name == "In default" else canvas.BLUE for name in bars]
        charts.bars(axes, bars, colours, [shown(share, ".1%") for share in bars.values()])
        axes.set_xlim(0, 1.35 * max(bars.values()))
        axes.set_ylim(most_bars - 0.5, -0.5)
        axes.set_title(f"By {cut}")
    return figure


def _shares(buckets: Sequence[Bucket]) -> dict[str, float]:
    """Each bucket's share, in order. If there are too many to draw, the smallest are drawn as one."""
    if len(buckets) <= _MOST_BARS:
        return {bucket.name: bucket.share for bucket in buckets}
    by_size = sorted(buckets, key=lambda bucket: -bucket.share)
    rest = by_size[_MOST_BARS - 1 :]
    shares = {bucket.name: bucket.share for bucket in buckets if bucket not in rest}
    return shares | {f"{len(rest)} others": sum(bucket.share for bucket in rest)}
