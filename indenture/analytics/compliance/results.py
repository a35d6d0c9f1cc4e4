"""What a check of compliance gives. Ratios are fractions, and nothing is rounded."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

from indenture.dsl.diagnostics import Diagnostic

Result = Literal["passes", "fails", "does not apply", "not measured"]
Outcome = Literal["passes", "fails but no worse", "breached", "does not apply", "not measured"]


@dataclass(frozen=True)
class MeasuredTest:
    """One test. It has no figures unless it passes or fails."""

    result: Result
    must_be: Literal["at least", "at most"]
    unit: Literal["money", "percentage", "number"]
    """How the figures are best shown."""
    value: float | None = None
    limit: float | None = None
    cushion: float | None = None
    """How far the value is on the right side of the limit. It is negative if the test fails."""
    reason: str = ""
    """Why it has no figures."""


class Member(NamedTuple):
    """One loan or group behind a figure."""

    name: str
    """The loan's obligor, or what the group's loans share."""
    loans: tuple[str, ...]
    """Each loan's id on the tape, or else the file and line that it is on."""
    par: float
    value: float | bool | str | date
    """Of the expression that is gathered, such as the loan's rating factor."""
    contribution: float | None
    """What it adds to the total, if there is one."""


class Makeup(NamedTuple):
    """The loans or groups behind one sum or average, or a term's value for each of them."""

    expression: str
    total: float | None
    members: list[Member]
    value_is_money: bool
    total_is_money: bool


class Bucket(NamedTuple):
    """The loans that share a rating, an industry or a year of maturity."""

    name: str
    rows: int
    """Of the tape."""
    par: float
    share: float
    """Of all par, in default or not."""


@dataclass(frozen=True)
class Compliance:
    """A deal's terms and tests on one day. Get one from `check_compliance`."""

    deal: str
    scenario: str | None
    date: date
    principal_cash: float
    terms: dict[str, float | bool | None]
    """Each defined term that is one amount, ratio or truth value, and any that was asked for."""
    tests: dict[str, MeasuredTest]
    not_measured: dict[str, str]
    """For each term that is None, why."""
    money_terms: frozenset[str]
    makeup: dict[str, list[Makeup]]
    """For each term that was asked for, the loans behind it."""
    pool: dict[str, list[Bucket]]
    """By `rating`, `industry` and `maturity`, for those that any loan has."""
    notes: tuple[str, ...]
    """What the figures assume."""
    warnings: tuple[Diagnostic, ...]
    percentage_terms: frozenset[str] = frozenset()
    """The terms that are best shown as percentages."""

    @property
    def failed(self) -> list[str]:
        """The names of the tests that fail."""
        return [name for name, test in self.tests.items() if test.result == "fails"]


class Trade(NamedTuple):
    """One sale or purchase, with its amounts worked out."""

    side: Literal["sell", "buy"]
    loan: str
    obligor: str
    par: float
    price: float
    cash: float
    """What it adds to principal cash. It is negative for a purchase."""


class NoteCash(NamedTuple):
    """What one note is paid over a run."""

    interest: float
    """Residual cash counts as interest."""
    principal: float
    total_paid: float
    still_owed: float | None
    """None for a residual note."""
    paid: dict[date, float]
    """On each payment date."""


class CashEffect(NamedTuple):
    before: NoteCash
    after: NoteCash


@dataclass(frozen=True)
class TradeCheck:
    """A deal before and after some trades. Get one from `check_trade`."""

    trades: list[Trade]
    before: Compliance
    after: Compliance
    outcomes: dict[str, Outcome]
    """For each test."""
    cash_flows: dict[str, CashEffect]
    """For each note. It is empty if the scenario could not be projected, and `notes` says why."""
    notes: tuple[str, ...]
    """What the figures assume."""
    warnings: tuple[Diagnostic, ...]

    @property
    def breached(self) -> list[str]:
        """The names of the tests that fail after the trade, and are worse for it."""
        return [name for name, outcome in self.outcomes.items() if outcome == "breached"]
