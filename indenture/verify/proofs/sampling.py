"""Work terms out in floats at many random points. This suggests counterexamples, and proves nothing."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from indenture.dsl.vocabulary import MONEY, TRUTH, Unit
from indenture.verify.proofs.terms import Term, cone

Floats = NDArray[np.float64]
LANES = 512
"""How many points are tried at once."""

_OPERATIONS: dict[str, Callable[..., Floats]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": lambda top, bottom: np.where(bottom == 0, 0.0, top / bottom),
    "minimum": np.minimum,
    "maximum": np.maximum,
    "choose": np.where,
    # Two sums of the same amounts differ in their last bits.
    "less": lambda left, right: (left < right - 1e-13 * np.abs(right)).astype(float),
    "not": lambda truth: 1.0 - truth,
    "both": np.minimum,
}


def evaluate(roots: Iterable[Term], values: dict[Term, Floats], pinned: Mapping[Term, Term]) -> None:
    """Add the roots to `values`, which holds every variable that is not pinned."""
    for term in cone(roots, without=values):
        if term in values:
            continue
        arguments = [values[argument] for argument in term.arguments]
        if term in pinned:
            evaluate([pinned[term]], values, pinned)
            values[term] = values[pinned[term]]
        elif term.known:
            values[term] = np.full(LANES, float(term.data))
        elif term.operation == "series":
            values[term] = np.array(term.data, dtype=float)[arguments[0].astype(int)]
        elif term.operation == "cents":
            # The 1e-4 of a cent keeps a float that is just short of a boundary from falling below it.
            cents = np.abs(arguments[0]) * 100 + 1e-4 + (0.0 if term.data == "down" else 0.5)
            values[term] = np.sign(arguments[0]) * np.floor(cents) / 100
        else:
            with np.errstate(all="ignore"):
                result = _OPERATIONS[term.operation](*arguments)
            values[term] = np.maximum(result, 0.0) if term.low == 0 else result


def draw(random: np.random.Generator, term: Term, unit: Unit, usual: Floats, scale: float) -> Floats:
    """Values of one variable, near its usual one and far from it. `scale` is the size of the deal."""
    if unit == TRUTH:
        flipped = random.random(LANES) < 0.3
        return np.where(flipped, 1.0 - usual, usual)
    uniform = random.random(LANES)
    log_uniform = 10 ** random.uniform(-4, 0.3, LANES)
    if unit == MONEY:
        choices = [
            usual,
            usual * 0,
            usual * uniform,
            usual * (0.8 + 0.4 * uniform),
            scale * log_uniform,
            scale * log_uniform / 20,
        ]
    else:
        choices = [usual, usual * 0, 0.1 * uniform, 0.1 * uniform, uniform, log_uniform / 2]
    drawn = np.array(choices)[random.integers(len(choices), size=LANES), np.arange(LANES)]
    chance_of_negative = 0.1 if term.low < 0 else 0.0
    drawn *= np.where(random.random(LANES) < chance_of_negative, -1.0, 1.0)
    # Keep three significant digits, and nothing finer than a cent or a basis point.
    third_digit = 10 ** (np.floor(np.log10(np.abs(drawn) + 1e-9)) - 2)
    step = np.maximum(third_digit, 0.01 if unit == MONEY else 1e-4)
    rounded = np.round(drawn / step) * step
    # Each point keeps its own share of the usual values, so that some stray in only one or two.
    stays_usual = random.random(LANES) < np.linspace(0.8, 0.0, LANES)
    values: Floats = np.clip(np.where(stays_usual, usual, rounded), float(term.low), float(term.high))
    return values
