"""Size every class of the benchmark CLO to a rating, for the best equity return.

The ratings are implied by a model, from simulated expected loss, and are not an agency's. The equity takes
what the classes leave of the $500m pool.
"""

import indenture
from indenture.analytics import optimize, rate

TARGETS = {"A": "Aaa", "B-1": "Aa2", "B-2": "Aa2", "C": "A2", "D": "Baa3", "E": "Ba3"}
# Recoveries fall as defaults rise, which is what puts the senior classes at risk.
SETTINGS = ["Sub.size = $500m - [A through E].size", "recovery_volatility = 20%"]

deal = indenture.load(indenture.example_deals() / "benchmark_clo.deal")
best = optimize(
    deal,
    "correlated",
    maximize="Sub.irr_of_mean",
    vary={
        "A.size": (250e6, 380e6),
        "B-1.size": (10e6, 90e6),
        "C.size": (10e6, 45e6),
        "D.size": (10e6, 45e6),
        "E.size": (5e6, 35e6),
    },
    overrides=SETTINGS,
    limits=[*(f"{note}.rating >= {rating}" for note, rating in TARGETS.items()), "Sub.size >= $30m"],
    paths=2048,
    iterations=4,
    progress=True,
)

print(best.message)
for name, size in best.values.items():
    print(f"{name:9} {best.start[name] / 1e6:6.1f}m -> {size / 1e6:6.1f}m")
print(f"equity IRR {best.start_objective.mean:.2%} -> {best.objective.mean:.2%} (se {best.objective.se:.2%})")

# Rate the answer on paths that the search has not seen.
sizes = [f"{name} = ${size:.2f}" for name, size in best.values.items()]
ratings = rate(
    deal, "correlated", overrides=[*SETTINGS, *sizes], methods=["simulation"], paths=50_000, seed=7
)
for note, result in ratings["simulation"].notes.items():
    print(f"{note:4} target {TARGETS[note]:5} model-implied {result.implied_rating:5} {result.cushion:+.4%}")
