"""A metric and its slopes, as `indenture grad` prints them."""

from indenture.report.tables import Table, significant
from indenture.report.terminal.output import Output
from indenture.runtime.results import Gradient


def gradient_output(objective: str, result: Gradient) -> Output:
    """`objective` is the metric, as the user wrote it."""
    headings = ["parameter", "slope", "se"]
    rows = [(name, slope, result.se[name]) for name, slope in result.gradient.items()]
    text: list[Table | str] = [
        _summary(objective, result),
        Table(headings, rows, ["", ",.6g", ",.2g"], "Slopes per 1.0: divide by 10,000 for a basis point"),
    ]
    if result.collections:
        text.append(_collections_table(result))
    fields = ("value", "value_se", "seconds", "paths", "seed", "tau", "gradient", "se", "collections")
    data = {"of": objective} | {name: getattr(result, name) for name in fields}
    return Output(text, Table(headings, rows), data)


def _summary(objective: str, result: Gradient) -> str:
    value = f"{objective} = {significant(result.value, ',.10g')}"
    if result.value_se:
        value += f" (se {significant(result.value_se, ',.2g')})"
    return f"{value}\n{result.paths:,} paths in {result.seconds:.2f} s, tau {result.tau:g}"


def _collections_table(result: Gradient) -> Table:
    by_date = zip(*result.collections.values(), strict=True)
    rows = [(number, *slopes) for number, slopes in enumerate(by_date, 1)]
    formats = ["", *(",.6g" for _ in result.collections)]
    return Table(["row", *result.collections], rows, formats, "Slopes in the collections")
