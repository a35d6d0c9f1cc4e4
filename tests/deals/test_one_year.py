from decimal import Decimal

from support import DEALS, collections

import indenture


def test_the_trigger_diverts_the_mezzanine_coupon_and_releases_it():
    """Eight of the 100 loans default in month 2. Survivors pay 1% a month; the notes 0.5% and 1%.

    1. 100 / 80 passes. Senior takes 400,000, the mezzanine 200,000 and the excess is 400,000.
    2. The loss of 4.8m leaves 15.2m of mezzanine. 92 / 80 fails, so after its coupon the senior takes
       920,000 + 3,200,000 - 400,000 and falls to 76,280,000. The mezzanine's 200,000 is unpaid.
    3. Two more default, and the mezzanine falls to 14m. 90 / 76.28 fails: the senior's coupon is
       381,400, and 900,000 + 800,000 - 381,400 takes it to 74,961,400. Another 152,000 is unpaid.
    4. 90 / 74.9614 is 120.06%. The senior takes only 374,807, and the mezzanine 140,000 + 352,000.
    """
    supplied = collections(
        interest=[1_000_000, 920_000, 900_000, 900_000],
        defaults=[0, 8_000_000, 2_000_000, 0],
        recoveries=[0, 3_200_000, 800_000, 0],
        par=[100_000_000, 92_000_000, 90_000_000, 90_000_000],
    )
    worked = {
        "Senior.interest_paid": [400_000, 400_000, 381_400, 374_807],
        "Senior.principal_paid": [0, 3_720_000, 1_318_600, 0],
        "Mezzanine.paid": [200_000, 0, 0, 492_000],
        "Mezzanine.interest_unpaid": [0, 200_000, 352_000, 0],
        "Mezzanine.balance": [20_000_000, 15_200_000, 14_000_000, 14_000_000],
        "Excess.paid": [400_000, 0, 0, 33_193],
    }
    flows = indenture.load(DEALS / "one_year.deal").run(collections=supplied)
    assert {name: [round(cell, 2) for cell in flows.exact(name)] for name in worked} == worked


def test_the_params_shape_the_pool_and_the_notes_and_no_cash_is_lost():
    overrides = ["loan_count=50", "default_probability=10%", "recovery=30%", "senior_size=70%"]
    flows = indenture.load(DEALS / "one_year.deal").run(overrides=overrides)

    def total(*names):
        return round(sum(sum(flows.exact(name), Decimal(0)) for name in names), 2)

    assert total("pool.defaults") == 5_000_000
    assert total("pool.recoveries") == 1_500_000
    assert total("Senior.principal_paid") == 35_000_000
    collected = total("pool.interest", "pool.principal", "pool.recoveries")
    assert total("Senior.paid", "Mezzanine.paid", "Excess.paid") == collected
