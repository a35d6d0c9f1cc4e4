"""The summary of a simulation, or of a book of them, as `indenture simulate` prints it."""

from collections.abc import Iterator, Mapping, Sequence

from indenture.report import summaries
from indenture.report.tables import PERCENT, TEXT, WHOLE, Table, money_form, small_percent
from indenture.report.terminal.output import Output, run_title, summary
from indenture.runtime.results import METRICS, Book, Estimate, Simulation

ByNote = Mapping[str, Mapping[str, Estimate]]


def simulation_output(result: Simulation) -> Output:
    """One deal's returns, losses and failed tests."""
    return Output(_describe(result), _csv_table(result.notes), result.to_dict())


def book_output(book: Book) -> Output:
    """Each deal of a book, and then the loss on all their notes together."""
    all_notes = {"all notes": book.loss}
    loss = small_percent(book.loss["expected_loss"].mean or 0, 3)
    text: list[Table | str] = [
        f"A book of {len(book.deals):,}: the expected loss on all its notes is {loss}."
    ]
    by_note = {}
    for path, result in book.deals.items():
        text += _describe(result)
        by_note.update({f"{path}: {note}": estimates for note, estimates in result.notes.items()})
    text.append(_estimates_table(all_notes, summaries.LOSSES, "The book"))
    data = {
        "deals": {path: result.to_dict() for path, result in book.deals.items()},
        "loss": {metric: estimate.to_dict() for metric, estimate in book.loss.items()},
    }
    return Output(text, _csv_table({**by_note, **all_notes}), data)


def _csv_table(notes: ByNote) -> Table:
    headings = ["note"]
    for metric in METRICS:
        headings += [metric, f"{metric}_se"]
    rows = []
    for note, estimates in notes.items():
        row: list[object] = [note]
        for metric in METRICS:
            estimate = estimates.get(metric)
            row += [None, None] if estimate is None else [estimate.mean, estimate.se]
        rows.append([*row, estimates["expected_loss"].upper_bound])
    return Table([*headings, "loss_upper_bound"], rows)


def _describe(result: Simulation) -> Iterator[Table | str]:
    how = [f"{result.paths:,} paths in {result.seconds:.2f} s", f"seed {result.seed}"]
    how += summaries.unusual_methods(result, "tau")
    yield f"{run_title(result.deal, result.scenario)}\n{', '.join(how)}\n{_losses_in_brief(result)}"
    yield "Standard errors are in brackets."
    yield _estimates_table(result.notes, summaries.RETURNS, "Cash")
    title = f"{summaries.LOSS_TITLE}; tail at {summaries.confidence(result.level)}"
    yield _estimates_table(result.notes, summaries.LOSSES, title)
    if summaries.unseen_losses(result):
        yield "`<` is a 95% upper bound: no path showed a loss. Try `--sampling importance`."
    if result.tests:
        yield _failures_table(result)
    if result.tests_left_out:
        yield summaries.tests_left_out(result)


def _losses_in_brief(result: Simulation) -> str:
    """The notes that lose on no path, and the first listed that does."""
    chances = {note: estimates["probability_of_loss"].mean for note, estimates in result.notes.items()}
    whole = [note for note, chance in chances.items() if chance == 0]
    sentences = [f"No path shows a loss on {', '.join(whole)}." if whole else ""]
    for note, chance in chances.items():
        if chance:
            loss = small_percent(result.notes[note]["expected_loss"].mean or 0, 3)
            probability = small_percent(chance, 3)
            sentences.append(f"{note} loses with probability {probability}, and its expected loss is {loss}.")
            break
    return summary(*sentences)


def _estimates_table(notes: ByNote, metrics: Sequence[summaries.Metric], title: str) -> Table:
    """A row of means for each note, over a row of any standard errors."""
    rows = []
    for note, estimates in notes.items():
        cells = [_mean_and_error(estimates[metric.name], metric.terminal_form) for metric in metrics]
        rows.append([note, *(mean for mean, _ in cells)])
        errors = [error for _, error in cells]
        if any(errors):
            rows.append(["", *errors])
    return Table(["note", *(metric.terminal_heading for metric in metrics)], rows, title=title)


def _mean_and_error(estimate: Estimate, form: str) -> tuple[str, str]:
    if estimate.mean is None:
        return "-", ""
    if estimate.upper_bound:
        return f"< {summaries.bound_text(estimate.upper_bound)}", ""
    if form == WHOLE:
        form = money_form(abs(estimate.mean))
    # A rare loss must not print as zero.
    is_rare = form.endswith("%") and 0 < estimate.mean < 10.0 ** -(int(form.strip(".%")) + 1)

    def text(figure: float) -> str:
        return small_percent(figure, 2) if is_rare else format(figure, form)

    return text(estimate.mean), f"({text(estimate.se)})" if estimate.se else ""


def _failures_table(result: Simulation) -> Table:
    """At each eighth of the run's first half, and at its end."""
    last = len(result.dates) - 1
    positions = sorted({last * eighths // 8 for eighths in (1, 2, 3, 4, 8)})
    columns = [("test", TEXT), *((str(result.dates[position]), PERCENT) for position in positions)]
    rows = [[test, *failures.ever[positions]] for test, failures in result.tests.items()]
    return Table.from_columns("Probability that a test has failed by each date", columns, rows)
