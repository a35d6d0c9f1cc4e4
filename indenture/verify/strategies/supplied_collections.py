"""Generate a table of collections to supply in place of the pool model."""

from decimal import Decimal
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.vocabulary import POOL_DEFAULTED, POOL_MEASURES, SCENARIO_SETTINGS
from indenture.verify.strategies.expressions import Scale


def make_collections(scale: Scale, contract: Contract, dates: int) -> dict[str, list[Any]]:
    """Columns for at most this many dates, with some of the deal's indices and inputs."""
    choices = scale.choices
    rows = _pool_rows(scale, dates)
    columns: dict[str, list[Any]] = {key: [row[key] for row in rows] for key in rows[0]}
    if choices.chance(50):
        del columns["pending_recoveries"]
    if choices.chance(50):
        del columns["scheduled_principal"]
        columns["principal"] = [row["scheduled_principal"] + row["prepayments"] for row in rows]
    for index in contract.all(n.Index):
        if choices.chance(40):
            columns[index.name.text] = [choices.fraction(-1, 7) for _ in rows]
    for item in contract.all(n.Input):
        if item.key not in SCENARIO_SETTINGS and choices.chance(40) and item.unit.key != "duration":
            literals: list[Any] = [scale.literal(contract.unit(item.name)) for _ in rows]
            columns[item.name.text] = [literal.value for literal in literals]
    return columns


def _pool_rows(scale: Scale, dates: int) -> list[dict[str, Decimal]]:
    choices = scale.choices
    par = scale.par
    places = Decimal("0.01") if choices.chance(80) else Decimal("0.0001")

    def share_or_nothing(most: int, odds: int) -> Decimal:
        share = choices.fraction(0, most)
        return share if choices.chance(odds) else Decimal(0)

    rows = []
    for _ in range(choices.between(max(1, dates - 2), dates)):
        row = {
            "interest": par * choices.fraction(0, 1.2 * scale.months),
            "defaults": par * share_or_nothing(15, 60),
            "recoveries": par * share_or_nothing(5, 50),
            "scheduled_principal": par * share_or_nothing(30, 60),
            "prepayments": par * share_or_nothing(15, 60),
            "pending_recoveries": par * choices.fraction(0, 5),
        }
        par -= row["defaults"] + row["scheduled_principal"] + row["prepayments"]
        row["par"] = par
        for figure in (*POOL_MEASURES, *POOL_DEFAULTED):
            row[figure] = par * (
                choices.fraction(60, 105) if figure == "market_value" else choices.fraction(0, 20)
            )
        rows.append({key: value.quantize(places) for key, value in row.items()})
    return rows
