"""How near the soft form comes to the hard engine: in every shipped deal's cash, and the benchmark's slopes.

Run `python benchmarks/convergence.py`, or name one table: `cash` or `slopes`. It prints Markdown.
"""

import sys

import numpy as np

import indenture
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n

TAUS = (0.1, 0.01, 0.001, 0.0001)
CASH_PATHS, SLOPE_PATHS, SEED = 20_000, 100_000, 1
METRICS = ("E.expected_loss", "D.expected_loss", "Sub.total_paid", "A.wal")
STEPS = {
    "a_spread": (0.013, 0.0005),
    "e_trigger": (1.045, 0.001),
    "recovery": (0.65, 0.005),
    "cdr": (0.03, 0.001),
    "correlation": (0.20, 0.005),
}
"""Each parameter's value in the `correlated` scenario, and the step to each side of it."""


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def cash_errors(model, scenario):
    """For each tau, the largest gap in a note's mean cash over its size, or all the notes' if it has none."""
    deal = model.deal
    assumptions = assume(deal, scenario)
    sizes = np.array([float(assumptions.size(note)) for note in contract_of(deal).all(n.Note)])
    sizes = np.where(sizes > 0, sizes, sizes.sum())

    def cash(tau):
        result = model.simulate(scenario, paths=CASH_PATHS if assumptions.random else 1, seed=SEED, tau=tau)
        return np.array([result[f"{note}.total_paid"].mean for note in deal.notes])

    hard = cash(None)
    return [(np.abs(cash(tau) - hard) / sizes).max() for tau in TAUS]


def cash_table():
    row("Deal", "Scenarios", *(f"tau {tau:g}" for tau in TAUS))
    row(*["---"] * (2 + len(TAUS)))
    for path in sorted(indenture.example_deals().glob("*.deal")):
        model, errors = indenture.load(path).compile(), []
        for scenario in model.deal.scenarios:
            try:
                errors.append(cash_errors(model, scenario))
            except indenture.InputError as problem:
                print(f"skipped {path.name}, {scenario}: {problem.diagnostics[0].message}", file=sys.stderr)
        if errors:
            row(f"`{path.stem}`", len(errors), *(f"{error:.4%}" for error in np.max(errors, axis=0)))


def hard_slopes(model, name, paths):
    """Central differences of the hard engine on common random numbers, each with its standard error."""
    value, step = STEPS[name]
    up, down = (
        model.simulate("correlated", paths=paths, seed=SEED, overrides={name: value + side}, per_path=True)
        for side in (step, -step)
    )
    slopes = {metric: (up.values[metric] - down.values[metric]) / (2 * step) for metric in METRICS}
    return {metric: (each.mean(), each.std(ddof=1) / np.sqrt(paths)) for metric, each in slopes.items()}


def slope_table():
    model, taus = indenture.load(indenture.example_deals() / "benchmark_clo.deal").compile(), (0.01, 0.001)
    hard = {name: hard_slopes(model, name, SLOPE_PATHS) for name in STEPS}
    row("Metric", "Parameter", "Hard difference", *(f"tau {tau:g}" for tau in taus))
    row(*["---"] * (3 + len(taus)))
    for metric in METRICS:
        soft = [model.gradient(metric, "correlated", paths=SLOPE_PATHS, seed=SEED, tau=tau) for tau in taus]
        scale, unit = (1e6, "m") if metric.endswith("total_paid") else (1, "")
        for name in STEPS:
            pairs = [hard[name][metric], *((each[name], each.se[name]) for each in soft)]
            cells = (f"{slope / scale:.4g}{unit} ({se / scale:.2g}{unit})" for slope, se in pairs)
            row(f"`{metric}`", f"`{name}`", *cells)


if __name__ == "__main__":
    tables = {"cash": cash_table, "slopes": slope_table}
    for word in sys.argv[1:] or tables:
        if word not in tables:
            sys.exit(f"unknown table `{word}`: use `cash` or `slopes`")
        tables[word]()
        print()
