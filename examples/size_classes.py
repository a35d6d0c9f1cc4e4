"""Size the benchmark CLO's classes for the best equity return, under limits on expected loss.

The limits are illustrative. The equity takes what the classes leave of the $500m pool.
"""

import indenture
from indenture.analytics import optimize

deal = indenture.load(indenture.example_deals() / "benchmark_clo.deal")
best = optimize(
    deal,
    "correlated",
    maximize="Sub.irr_of_mean",
    vary={
        "A.size": (280e6, 350e6),
        "B-1.size": (20e6, 70e6),
        "C.size": (10e6, 45e6),
        "D.size": (10e6, 45e6),
        "E.size": (5e6, 35e6),
    },
    overrides=["Sub.size = $500m - [A through E].size"],
    limits=[
        "A.expected_loss <= 0.0001%",
        "B-1.expected_loss <= 0.001%",
        "C.expected_loss <= 0.02%",
        "D.expected_loss <= 0.25%",
        "E.expected_loss <= 2.5%",
        "Sub.size >= $30m",
    ],
    progress=True,
)

print(best.message)
for name, size in best.values.items():
    print(f"{name:9} {best.start[name] / 1e6:6.1f}m -> {size / 1e6:6.1f}m")
print(f"equity IRR {best.start_objective.mean:.2%} -> {best.objective.mean:.2%} (se {best.objective.se:.2%})")
for limit in best.limits:
    print(f"{limit.text:30} {limit.value.mean:<10.3g} {'holds' if limit.holds else 'IS BROKEN'}")
