"""The names of the rows in the arrays that `measures` and `metric_kernels` share."""

SUMS = ("total", "timed", "present", "irr")
"""Of a note's cash on a path: its sum, the sum of cash times years, its present value, and its IRR."""
TOTAL, TIMED, PRESENT, IRR = range(len(SUMS))

STATES = ("stake", "grown", "growth", "life", "principal", "invested", "lent", "invested_later")
"""What the compiled step carries for each note: what it is owed at the start; its cash, grown at its
coupon; the interest on one unit, grown likewise; its principal outstanding times years; and its principal
at the start, with any that is issued.

The last three start at the stake, and stay there unless the note is issued. They then add the proceeds; the
par, discounted at the coupon; and for a residual note, the proceeds times their years from the start."""
STAKE, GROWN, GROWTH, LIFE, PRINCIPAL, INVESTED, LENT, INVESTED_LATER = range(len(STATES))

FIGURES = ("total_paid", "expected_loss", "probability_of_loss", "wal", "mean_irr", "present", "squared")
"""What is kept of each note on each path: the metrics of `results.PER_PATH`, in that order, and then two
figures that give the errors of an IRR and of a deviation."""
TOTAL_PAID, LOSS, HAS_LOSS, WAL, PATH_IRR, PRESENT_VALUE, SQUARED_LOSS = range(len(FIGURES))

FAILURES = ("failing", "uncured", "ever")
"""When a test can be seen to fail. See `results.Failures`."""
FAILING, UNCURED, EVER = range(len(FAILURES))

# The sums that are kept for each probability of failure.
WEIGHT, WEIGHT_SQUARED = range(2)

# What `finish` is told about a run.
HORIZON = 0  # In years.
NOISE_AMOUNT = 1  # A loss counts if it is above this amount, or above the next share of the stake.
NOISE_SHARE = 2
DROPS_NOISE = 3  # 1 if a loss that does not count becomes zero, as in the hard form.

# Rows of the scratch array of `summarise`: one strip's cash, the weighted cash of all strips so far, and the
# discount factor for each length of period.
CASH, WEIGHTED_CASH, FACTORS = range(3)

# Rows of the scratch array of `count_failures`: one for each of `FAILURES`, and then this.
SEEN = len(FAILURES)

# Rows of the result of `moments`. The last is scratch.
SUM, SUM_TIMES_WEIGHT, SUM_SQUARED, REPLICATE_SUM = range(4)
