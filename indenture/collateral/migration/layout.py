"""The names of the rows and columns in the tables that `kernels.py` reads and writes."""

# Rows of `sums`, which has each date's figures by lane. Those of `rates` and `blocks` follow them.
DEFAULTS = 0
SCHEDULED_PRINCIPAL = 1
PREPAYMENTS = 2
PAR = 3
WRITTEN_OFF = 4
FIXED_ROWS = 5

# Columns of `rates`, by date and loan. The first three are shares of par. Any later column `c` is added to
# row `c + RATE_TO_ROW` of `sums`: times the par that pays interest, or times the par that defaults.
BALLOON = 0
SCHEDULED = 1
PREPAYMENT = 2
FIRST_ON_PAYING = 3
RATE_TO_ROW = FIXED_ROWS - FIRST_ON_PAYING

# Positions in `shape`.
STATES = 0  # Without default, whose position is this number.
FIRST_DELINQUENT = 1  # Or the number of states.
FIRST_SOLD = 2  # The best state whose loans the manager sells, or the number of states.
FIRST_ON_DEFAULTS = 3  # The column of `rates` at which those on defaulted par start.

THRESHOLDS_AT_ONCE = 16
"""A row of `thresholds` is padded to a multiple of this, which the kernel compares in one step."""

# Positions in `loadings`.
FACTOR_LOADING = 0
INDUSTRY_LOADING = 1
OWN_LOADING_IN_INDUSTRY = 2
OWN_LOADING_ALONE = 3

# Columns of `parts`. A part is one obligor's share of one loan.
LOAN = 0
INDUSTRY = 1  # For an obligor with none, the number of industries.
STARTING_STATE = 2
LIFE = 3  # In dates.
LEVEL_KEY = 4  # A position in `level_keys`, or `EVERY_LEVEL`.

LEVELS = 3
"""How many price levels there are: the length of `PRICE_LEVELS` in `scenario/state_prices.py`."""
EVERY_LEVEL = -1
"""In place of a price level: the par is spread evenly over all of them."""

SALE_PRICE = 0
"""The first measure of `blocks`. It adds to no row, and gives the price of a sale."""
NO_BLOCK = -1
