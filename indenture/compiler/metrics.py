"""The outputs of a simulation step: each note's net cash, running sums for its metrics, and failing tests."""

from indenture.compiler.expressions import HALF_CENT, Reader
from indenture.compiler.ir import Port, Value
from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import POOL_CASH

RESULT = "result:"
"""Owns the state that is read after the last date. No deal can declare this name."""
TESTS_A_WORD = 52
"""A float holds a flag for each of this many tests."""
_FROM_THE_STAKE = ("invested", "lent", "invested_later")
"""Running sums of a note that clauses issue. See `metric_rows.STATES`."""


def record_stakes(closing: Reader) -> None:
    """Store what each note is owed as the run starts, which its metrics are measured against."""
    for note in closing.contract.all(n.Note):
        key = note.key
        closing[RESULT, f"{key} stake"] = closing.figure(note, "balance") + closing[key, "unpaid"]
        closing[RESULT, f"{key} principal"] = closing[key, "principal"] + closing[key, "written_down"]
        for name in _FROM_THE_STAKE:
            closing[RESULT, f"{key} {name}"] = closing[RESULT, f"{key} stake"]


def observe_metrics(reader: Reader) -> dict[Port, Value]:
    """The outputs and running sums of one date, given its figures at the end."""
    graph = reader.graph
    contract = reader.contract
    opening = reader.opening or reader
    outputs = {Port("output", note.key): reader.figure(note, "paid") for note in contract.all(n.Note)}

    def so_far(name: str) -> Value:
        return graph.input("state", (RESULT, name), signed=True)

    def carry(name: str, value: Value) -> None:
        outputs[Port("state", (RESULT, name))] = value

    def add_issues(note: n.Note) -> None:
        key = note.key
        par = reader[key, "issued"]
        proceeds = reader[key, "issue_proceeds"]
        outputs[Port("output", key)] -= proceeds
        carry(f"{key} invested", so_far(f"{key} invested") + proceeds)
        carry(f"{key} ever issued", graph.maximum(so_far(f"{key} ever issued"), graph.less(HALF_CENT, par)))
        if note.residual:
            years = so_far("years") + graph.input("series", "act/365")
            carry("years", years)
            carry(f"{key} invested_later", so_far(f"{key} invested_later") + proceeds * years)
        else:
            growth = outputs[Port("state", (RESULT, f"{key} growth"))]
            carry(f"{key} lent", so_far(f"{key} lent") + par / (growth + 1.0))
            carry(f"{key} principal", so_far(f"{key} principal") + par)

    for note in contract.all(n.Note):
        key = note.key
        carry(f"{key} stake", so_far(f"{key} stake"))
        if note.residual:
            continue
        carry(f"{key} principal", so_far(f"{key} principal"))
        # Cash grown at the coupon, over the growth of one unit, is its present value.
        rate = reader[key, "accrual"]
        carry(f"{key} grown", so_far(f"{key} grown") * (rate + 1.0) + reader.figure(note, "paid"))
        carry(f"{key} growth", so_far(f"{key} growth") * (rate + 1.0) + rate)
        # Principal times the years that it is unpaid, over all that was lent, is its average life.
        outstanding = opening[key, "principal"] + opening[key, "written_down"]
        carry(f"{key} life", so_far(f"{key} life") + outstanding * graph.input("series", "act/365"))
    for note in contract.issued_notes:
        add_issues(note)
    for flow in POOL_CASH:
        if flow not in contract.collectors:
            carry(f"pool.{flow}", so_far(f"pool.{flow}") + reader["pool", flow])
    # A run says so if the pool does not lose what a loss curve asks for.
    carry("pool.losses", so_far("pool.losses") + reader["pool", "losses"])
    carry("pool.defaults", so_far("pool.defaults") + reader["pool", "defaults"])
    return outputs | _failing_tests(opening, "failing") | _failing_tests(reader, "uncured")


def _failing_tests(reader: Reader, output: str) -> dict[Port, Value]:
    """The tests that fail, packed into floats. Bit k of a word is set if its test k fails."""
    graph = reader.graph
    words: dict[Port, Value] = {}
    for position, test in enumerate(reader.contract.running_tests):
        word, bit = divmod(position, TESTS_A_WORD)
        port = Port("output", (output, word))
        coverage = reader.coverage(test)
        fails = reader.shortfall(coverage, gradual=False) * graph.less(0.5, coverage.applies)
        words[port] = graph.select(fails, float(2**bit), 0.0) + words.get(port, 0.0)
    return words
