"""A few generated pools and scenarios for each property. `long.py --pools` runs thousands."""

from collections import Counter

import pytest
from fuzz import pool_properties as pool
from fuzz.pool_harness import features, kept_pool_case
from fuzz.properties import engines
from fuzz.setting_properties import unread_settings

CASES = range(28)
PROPERTIES = (
    engines,
    pool.restart,
    unread_settings,
    pool.loss_curve,
    pool.parts,
    pool.splitting,
    pool.own_csv,
)


@pytest.mark.parametrize("check", PROPERTIES, ids=lambda check: check.__name__)
def test_generated_pools(check):
    held = 0
    for number in CASES:
        try:
            check(kept_pool_case(number))
        except pool.NotApplicable:
            continue
        except AssertionError as failure:
            failure.add_note(f"replay: python tests/fuzz/long.py --pools --first {number} --deals 1 --shrink")
            raise
        held += 1
    assert held >= len(CASES) // 4


def test_the_cases_cross_purchases_with_every_default_model_and_start():
    crossed = Counter()
    for present in map(features, map(kept_pool_case, CASES)):
        if "purchases" in present:
            crossed.update(present)
    wanted = ("loss curve", "advances", "bma", "copula", "migration", "mid-life", "collections", "sale")
    assert all(crossed[feature] for feature in wanted), crossed
