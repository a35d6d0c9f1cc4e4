"""Work out a measure of the pool on the loans as they stand at the start of the run.

The standard definitions are in `methods/pool.deal`. They are checked as a deal of their own, so that their
names cannot clash with the user's, and are then given the user's loans.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from indenture.analytics.ratings.case import Case
from indenture.analytics.ratings.results import NotApplicable
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InputError, Span, error, warning
from indenture.dsl.ratings import as_rating
from indenture.dsl.vocabulary import RATIO
from indenture.files.loan import Loan
from indenture.runtime.measurement import Measurement
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.migration import Migration
from indenture.scenario.portfolio import Collateral
from indenture.scenario.precedence import stated_purchase_rating
from indenture.terms.assets import Asset, starting_assets

_HOST_DEAL = """
deal "Measures of the pool":
  closing = 2000-01-01
  first_payment = 2001-01-01
  maturity = 2001-01-01
  frequency = annual
  day_count = 30/360
collateral:
  par = $1
note host_note: residual
account host_account: collects interest, principal, recoveries
waterfall host_waterfall from host_account:
  (a) pay host_note
import "{file}"
"""
"""The least that makes the definitions a deal. None of its figures is read."""

_NEED_RATINGS = ("warf", "spwarf", "drd", "sp_wal", "odm", "idm", "rdm")
_NEED_OBLIGORS = ("diversity", "odm", "idm", "rdm")
_NEED_INDUSTRIES = ("diversity", "idm")
_AVERAGE_RATINGS = ("warf", "spwarf", "drd")


def read_definitions(path: Path) -> Contract:
    """Check a file of terms such as `methods/pool.deal`."""
    if not path.is_file():
        raise error("cannot find this file", Span(str(path)))
    return Contract(_HOST_DEAL.format(file=path.name), str(path.parent / "<measures>"), path.parent)


class LoanMeasures:
    """Evaluates terms on the loans of the deal that is being rated."""

    def __init__(self, case: Case, definitions: Path) -> None:
        self.case = case
        self.assumptions = case.assumptions
        self._definitions_file = definitions

    def deal_term(self, term: n.Named) -> float:
        """One of the deal's own terms."""
        contract = self.case.contract
        if (
            contract.level(term.name)
            or contract.needs_account(term.name)
            or contract.unit(term.name) != RATIO
        ):
            raise NotApplicable(f"the deal's `{term.name.text}` is not one number for the whole pool")
        if term.name.key in _AVERAGE_RATINGS and self.case.states_are_stated:
            assets = [asset for _, asset in self._as_rated_now()]
            return self._read(Measurement(self.assumptions, assets=assets), term)
        return self._read(self._own_measurement, term)

    def standard_term(self, name: str) -> float:
        """A measure by its standard definition."""
        have_moved = name in _AVERAGE_RATINGS and self.case.states_are_stated
        rows = list(self._as_rated_now() if have_moved else enumerate(self._assets))
        self._check_loans(name, [asset for _, asset in rows])
        term = self._host.contract.names.get(name)
        if not isinstance(term, n.Define):
            raise error(f"this file does not define `{name}`", Span(str(self._definitions_file)))
        assets = [
            Asset(replace(asset.holding, purchased=False), partial(self._field, row, asset))
            for row, asset in rows
            if self._counts(asset, name)
        ]
        return self._read(Measurement(self._host, assets=assets), term)

    def _as_rated_now(self) -> Iterator[tuple[int, Asset]]:
        """Each row's par in each state that the scenario starts it in, with that state's rating."""
        migration = Migration(self.assumptions)
        for row, asset in enumerate(self._assets):
            loan = asset.holding.loan
            if loan.defaulted:
                yield row, asset
                continue
            for state, share in migration.starting_shares[row].items():
                rating = migration.rating(migration.credit(row), state)
                part = replace(loan, par=loan.par * share, rating=rating)
                yield row, asset._replace(holding=replace(asset.holding, loan=part))

    def _read(self, measurement: Measurement, term: n.Named) -> float:
        known = len(measurement.assumptions.warnings)
        try:
            value = float(measurement.read(term.name))
        except InputError as problem:
            cause = problem.diagnostics[0]
            message = f"`{term.name.text}` cannot be worked out at {cause.span}: {cause.message}"
            raise NotApplicable(message) from None
        self.case.warnings += [*measurement.assumptions.warnings[known:], *measurement.state.warnings]
        return value

    @cached_property
    def _host(self) -> Assumptions:
        return Assumptions(Collateral(read_definitions(self._definitions_file)), None)

    @cached_property
    def _assets(self) -> list[Asset]:
        return starting_assets(self.assumptions)

    @cached_property
    def _own_measurement(self) -> Measurement:
        return Measurement(self.assumptions, assets=self._assets)

    @cached_property
    def _lives(self) -> dict[int, Any]:
        """By row. A loan's schedule can depend on the deal's tables and indices."""
        [makeup] = self._own_measurement.makeup(self.case.contract.term("loan.life"))
        return {part.rows[0]: part.value for part in makeup.contributions}

    def _counts(self, asset: Asset, name: str) -> bool:
        """Earlier purchases name no obligor, and may have no rating. They are then left out."""
        if not asset.holding.purchased:
            return True
        if name in _NEED_OBLIGORS:
            return False
        return name == "wal" or bool(self._purchase_rating(asset))

    def _purchase_rating(self, asset: Asset) -> str | None:
        moved_to = asset.holding.loan.rating if self.case.states_are_stated else None
        return moved_to or stated_purchase_rating(self.assumptions)

    def _field(self, row: int, asset: Asset, column: n.Column) -> Any:
        """A loan's value in a column of the definitions, or None if it has none."""
        name = column.name.key
        if name == "life":
            return self._lives[row]
        return self._stated_field(asset, name, column)

    def _stated_field(self, asset: Asset, name: str, column: n.Column | None = None) -> Any:
        loan = asset.holding.loan
        if asset.holding.purchased:
            rating = self._purchase_rating(asset) if name == "rating" else None
            return as_rating(rating, loan.span) if rating else None
        if declared := self.case.contract.columns.get(name):
            return asset.column(declared)
        if name == "rating":
            return as_rating(loan.rating, loan.span) if loan.rating else None
        if name == "industry":
            return loan.industry
        return asset.column(column) if column and name in self._shared_headings else None

    @cached_property
    def _shared_headings(self) -> set[str]:
        """Those that every tape has, in lower case."""
        collateral = self.assumptions.collateral
        tapes = [collateral.tape(block) for block, settings in collateral.blocks if "tape" in settings]
        headings = [{column.heading.text.casefold() for column in tape.cells.columns} for tape in tapes]
        return set.intersection(*headings) if headings else set()

    def _check_loans(self, name: str, held: list[Asset]) -> None:
        """Refuse a measure that the loans say nothing of, and warn if only some of them do."""
        assets = [
            asset
            for asset in held
            if asset.holding.loan.par and not (asset.holding.loan.defaulted or asset.holding.purchased)
        ]
        if name in _NEED_RATINGS and (unrated := self._lacking(assets, "rating", "no loan has a rating")):
            message = f"loans with no rating count as the lowest rating, and the pool has {len(unrated)}"
            self.case.warnings.append(warning("rating", message, unrated[0].span))
        if name in _NEED_OBLIGORS and any(asset.holding.loan.count is None for asset in assets):
            raise NotApplicable("the collateral does not say how many loans it has")
        if name in _NEED_INDUSTRIES and (
            blank := self._lacking(assets, "industry", "no loan has an industry")
        ):
            message = f"loans with no industry count as one industry, and the pool has {len(blank)}"
            self.case.warnings.append(warning("no-industry", message, blank[0].span))

    def _lacking(self, assets: list[Asset], field: str, refusal: str) -> list[Loan]:
        """The loans in which a field is blank. If all are, the method does not apply."""
        lacking = [asset.holding.loan for asset in assets if self._stated_field(asset, field) is None]
        if len(lacking) == len(assets):
            raise NotApplicable(refusal)
        return lacking
