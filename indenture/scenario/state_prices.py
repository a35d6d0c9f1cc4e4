"""A migrating loan's price: its state's in a normal market, moved by the market and by its own level.

    centre = normal price * (1 + market * volatility)        three times as much for CCC or delinquent loans
    price  = centre + level * dispersion * (the distance from the centre to par, or to zero if that is less)

A good market lifts no price above par. The *market* is the period's factor, rounded to one of `MARKETS`.
"""

from decimal import Decimal
from typing import NamedTuple

from indenture.dsl.diagnostics import error, warning
from indenture.scenario.credit import is_ccc_rating
from indenture.scenario.migration import Credit, Migration
from indenture.scenario.usage import Rival
from indenture.scenario.values import ONE

MARKETS = (-3, -2, -1, 0, 1, 2, 3)
NORMAL_MARKET = 0
PRICE_LEVELS = (-1, 0, 1)
"""A loan is cheap, average or dear for its state, each with the same chance."""

VOLATILITY = Decimal("0.03")
DISPERSION = Decimal("0.6")
_RISKY_MULTIPLE = 3
_LOWEST_PRICE = Decimal("0.01")

_ILLUSTRATIVE = {
    "Ba1": "1", "Ba2": "0.9975", "Ba3": "0.995", "B1": "0.99", "B2": "0.98", "B3": "0.96",
    "Caa1": "0.9", "Caa2": "0.82", "Caa3": "0.7", "Ca": "0.5", "C": "0.5",
}  # fmt: skip
"""The last resort, which comes with a warning. Better ratings are at par."""
_MATRIX_PRICES = Rival("the matrix's `price` column", ("migration.matrix",))


class NormalPrice(NamedTuple):
    source: Decimal | str
    """The price, or the key of the setting that gives it by date."""
    is_risky: bool


class Quote(NamedTuple):
    """All that decides a price, apart from the date."""

    prices: "StatePrices"
    normal: NormalPrice
    market: int
    level: int

    def on(self, position: int) -> Decimal:
        return self.prices.price(self.normal, position, self.market, self.level)


class StatePrices:
    def __init__(self, migration: Migration) -> None:
        self.migration = migration
        self.assumptions = migration.assumptions
        self._normal: dict[tuple[Credit, int], NormalPrice] = {}
        self._prices: dict[tuple[Decimal, bool, int, int], Decimal] = {}

    def normal(self, credit: Credit, state: int) -> NormalPrice:
        """The first that is given of: the matrix's, the scenario's, and the loan's own in its first state."""
        if (credit, state) not in self._normal:
            is_risky = self._is_risky(credit, state)
            self._normal[credit, state] = NormalPrice(self._source(credit, state, is_risky), is_risky)
        return self._normal[credit, state]

    def _is_risky(self, credit: Credit, state: int) -> bool:
        return state >= self.migration.first_delinquent or is_ccc_rating(self.migration.rating(credit, state))

    def _source(self, credit: Credit, state: int, is_risky: bool) -> Decimal | str:
        assumptions = self.assumptions
        usage = assumptions.usage
        matrix = self.migration.matrix
        key = "ccc_price" if is_risky else "market_price"
        if price := matrix.states[state].price:
            usage.outrank_key(key, _MATRIX_PRICES)
            usage.outrank_field("price", _MATRIX_PRICES)
            return price
        if assumptions.has(key):
            usage.read_key(key)
            usage.outrank_field("price", Rival(f"`{key}`"))
            return key
        if credit.price is not None and state == credit.first_state:
            usage.read_field("price")
            return credit.price

        place = assumptions.place("migration.matrix")
        hint = "set `market_price` and `ccc_price`, or give the matrix a `price` column"
        if not matrix.of_ratings:
            raise error(f"this run needs a price for loans in the state `{matrix.names[state]}`", place, hint)
        message = "nothing gives a price for some ratings, so loans that have them take an illustrative one"
        assumptions.warn(warning("assumed-prices", message, place, hint))
        return Decimal(_ILLUSTRATIVE.get(str(self.migration.rating(credit, state)), 1))

    def price(self, normal: NormalPrice, position: int, market: int, level: int) -> Decimal:
        """On the date at a position."""
        source = normal.source
        usual = self.assumptions.dated(source)[position].value if isinstance(source, str) else source
        inputs = (usual, normal.is_risky, market, level)
        if inputs not in self._prices:
            centre = self._in_market(usual, normal.is_risky, market)
            dispersion = self.assumptions.constant("migration.price_dispersion", DISPERSION)
            self._prices[inputs] = centre + level * dispersion * min(abs(1 - centre), centre)
        return self._prices[inputs]

    def purchase_price(self, position: int, market: int) -> Decimal:
        """What `reinvest` pays. The scenario's `purchase_price` is for a normal market."""
        credit = self.migration.purchase_credit
        usual = self.assumptions.dated("purchase_price")[position].value
        return self._in_market(usual, self._is_risky(credit, credit.first_state), market)

    def _in_market(self, usual: Decimal, is_risky: bool, market: int) -> Decimal:
        volatility: Decimal = self.assumptions.constant("migration.price_volatility", VOLATILITY)
        if is_risky:
            volatility *= _RISKY_MULTIPLE
        moved = usual * (1 + market * volatility)
        return min(max(moved, min(usual, _LOWEST_PRICE)), max(usual, ONE))
