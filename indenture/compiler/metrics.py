"""The outputs of a simulation step: each note's cash, running sums for its metrics, and failing tests."""

from indenture.compiler.expressions import Reader
from indenture.compiler.ir import Port, Value
from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import POOL_CASH

RESULT = "result:"
TESTS_A_WORD = 52
"""A float holds a flag for each of this many tests."""


def record_stakes(closing: Reader) -> None:
    """What each note is owed as the run starts, which its metrics are measured against."""
    for note in closing.contract.all(n.Note):
        key = note.key
        closing[RESULT, f"{key} stake"] = closing.figure(note, "balance") + closing[key, "unpaid"]
        closing[RESULT, f"{key} principal"] = closing[key, "principal"] + closing[key, "written_down"]


def observe_metrics(reader: Reader) -> dict[Port, Value]:
    g, contract, opening = reader.g, reader.contract, reader.opening or reader
    outputs = {Port("output", note.key): reader.figure(note, "paid") for note in contract.all(n.Note)}

    def kept(name: str) -> Value:
        return g.input("state", (RESULT, name), signed=True)

    def keep(name: str, value: Value) -> None:
        outputs[Port("state", (RESULT, name))] = value

    for note in contract.all(n.Note):
        keep(f"{note.key} stake", kept(f"{note.key} stake"))
        if not note.residual:
            keep(f"{note.key} principal", kept(f"{note.key} principal"))
            # Cash grown at the coupon, over the growth of one unit, is its present value.
            rate, key = reader[note.key, "accrual"], note.key
            keep(f"{key} grown", kept(f"{key} grown") * (rate + 1.0) + reader.figure(note, "paid"))
            keep(f"{key} growth", kept(f"{key} growth") * (rate + 1.0) + rate)
            outstanding = opening[key, "principal"] + opening[key, "written_down"]
            keep(f"{key} life", kept(f"{key} life") + outstanding * g.input("series", "act/365"))
    for flow in POOL_CASH:
        if flow not in contract.collectors:
            keep(f"pool.{flow}", kept(f"pool.{flow}") + reader["pool", flow])
    return outputs | _failures(opening, "failing") | _failures(reader, "uncured")


def _failures(reader: Reader, instant: str) -> dict[Port, Value]:
    """Bit k of a word is set if its test k fails."""
    g = reader.g
    words: dict[Port, Value] = {}
    for position, test in enumerate(reader.contract.all(n.Test)):
        word, bit = divmod(position, TESTS_A_WORD)
        port, found = Port("output", (instant, word)), reader.coverage(test)
        fails = reader.shortfall(found, gradual=False) * g.less(0.5, found.applies)
        words[port] = g.select(fails, float(2**bit), 0.0) + words.get(port, 0.0)
    return words
