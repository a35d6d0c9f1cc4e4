"""Sizes past which a deal is refused. Each is far above real use."""

LINES = 20_000
LINE_LENGTH = 20_000
NESTING = 100
"""Levels of one expression, or of indentation."""
EXPANDED_NESTING = 150
"""Levels once definitions and cited clauses are written out."""
EXPANDED_SIZE = 500_000
"""Terms evaluated on one date once definitions, sequences and cited clauses are written out."""
CLAUSES = 2_000
DATES = 1_500
CALENDAR_YEAR = 2100
"""The last year for which the `holidays` package lists any."""
LOANS = 200_000
OBLIGOR_DATES = 10_000_000
"""Obligors times dates under a copula, which keeps each one's flows in memory."""
WINDOW = 120
"""Dates in a rolling window."""
IMPORT_DEPTH = 8
"""Imports within imports."""
IMPORTED_FILES = 100
IMPORTED_SIZE = 2_000_000
"""Characters in all the imported files and tables' files of one deal."""
TABLE_CELLS = 20_000
"""In the file of one lookup table."""
LADDER = 200
"""Distinct prices that a compiled `lowest` can rank."""
PLACES = 12
"""Decimal places that a ratio can be rounded to."""
MAGNITUDE = 10**15
"""The largest number. Dividing by zero also gives this."""
NUMBER_LENGTH = 60
"""Characters in the digits of one number."""
ERRORS = 50
"""Errors reported at once."""
LOOK_BACK = 90
"""Business days by which a compounded index can look back."""
