"""Every bad value gets an error that names it."""

from math import inf, nan

import pytest
from scipy import stats

from indenture import analytics as a
from indenture.dsl.diagnostics import InputError

E, BETA = a.Tranche(0.05, 0.1), a.Beta(2, 50)

CASES = [
    (lambda: a.Tranche(0.1, 0.05), "`detach` must be above `attach` (`0.1`), not `0.05`"),
    (lambda: a.Tranche(0.1, 0.1), "`detach` must be above"),
    (lambda: a.Tranche(5, 10), "`attach` must be from 0 to 1, not `5`\nhelp: write 5% as 0.05"),
    (lambda: a.Tranche(0, nan), "`detach` must be from 0 to 1, not `nan`"),
    (lambda: a.Tranche("5%", 1), "`attach` must be a number, not `'5%'`"),
    (lambda: a.Tranche([0, 0.1], 1), "`attach` must be one number"),
    (lambda: a.Tranche.stack({"A": 100, "B": 5}, pool=90), "a pool of `90` covers none of note `B`"),
    (lambda: a.Tranche.stack({"A": -1}), "`A` must be a finite number above 0, not `-1`"),
    (lambda: E.loss([0.1, nan]), "`pool_loss[1]` must be from 0 to 1, not `nan`"),
    (lambda: E.loss([[0.1], [0.1, 0.2]]), "`pool_loss` must be"),
    (lambda: a.Beta(0, 1), "`a` must be a finite number above 0, not `0`"),
    (lambda: a.Beta(1, inf), "`b` must be a finite number above 0, not `inf`"),
    (lambda: a.Binomial(2.5, 0.1, 0.4), "`loans` must be a whole number from 1 to 1,000,000,000, not `2.5`"),
    (lambda: a.Binomial(True, 0.1, 0.4), "`loans` must be a number, not `True`"),
    (lambda: a.NormalApproximation(10, -0.1, 0.4), "`pd` must be from 0 to 1, not `-0.1`"),
    (lambda: a.Vasicek(0.1, 40, 0.3), "`recovery` must be from 0 to 1, not `40`"),
    (lambda: a.Vasicek(0.1, 0.4, 1), "`correlation` must be at least 0 and below 1, not `1`"),
    (lambda: a.OneFactor([1], 0.1, 0.4, -0.2), "`correlation` must be at least 0 and below 1, not `-0.2`"),
    (lambda: a.OneFactor([1, 2], [0.1, None], 0.4, 0), "`pd[1]` must be a number, not `None`"),
    (lambda: a.OneFactor([1, 2], [0.1], 0.4, 0), "`pd` must be one number or 2, one for each `par`, not 1"),
    (lambda: a.OneFactor([1, -2], 0.1, 0.4, 0), "`par[1]` must be a finite number, 0 or more, not `-2`"),
    (lambda: a.OneFactor([], 0.1, 0.4, 0), "`par` must have an amount above 0"),
    (lambda: a.OneFactor(100, 0.1, 0.4, 0), "`par` must be a list"),
    (lambda: BETA.expected_loss((0, 1)), "expected a tranche, not `(0, 1)`"),
    (lambda: BETA.tail_probability(5), "`loss` must be from 0 to 1, not `5`"),
    (lambda: BETA.quantile(99), "`level` must be from 0 to 1, not `99`"),
    (lambda: BETA.sample(5, seed=-1), "`seed` must be a whole number, 0 or more, not `-1`"),
    (lambda: a.simulate_allocation(BETA, [E], paths=1), "`paths` must be a whole number from 2"),
    (lambda: a.simulate_allocation(BETA, E), "`tranches` must be a list"),
    (lambda: a.simulate_allocation(0.05, [E]), "expected a distribution, not `0.05`"),
    (lambda: a.simulate_allocation(stats.beta, [E]), "cannot draw from `distribution`"),
    (lambda: a.simulate_allocation(stats.beta(-1, 2), [E]), "cannot draw from `distribution`"),
    (lambda: a.simulate_allocation(stats.dirichlet([1, 2]), [E]), "one pool loss for each path"),
    (lambda: a.fair_spreads(BETA, [E], years=5, rate=0), "`loss_by` must be a function"),
    (lambda: a.fair_spreads(lambda t: t, [E], years=5, rate=0), "must return a loss distribution"),
    (lambda: a.fair_spreads(lambda t: BETA, [E], years=5, rate=5), "`rate` must be above -1 and below 1"),
    (lambda: a.fair_spreads(lambda t: BETA, [E], years=0, rate=0), "`years` must be above 0"),
    (lambda: a.fair_spreads(lambda t: a.Beta(2, 50 * t), [E], years=1, rate=0), "fallen by year `0.5`"),
    (lambda: a.soft_loss(E, 0.1, tau=0), "`tau` must be a finite number above 0, not `0`"),
    (lambda: a.soft_loss(E, 0.1, tau=0.1, form="sigmod"), "did you mean `sigmoid`?"),
    (lambda: a.annealed_tau(11, 10), "`step` must be from 0 to 10, not `11`"),
    (lambda: a.annealed_tau(1, 10, start=0.001, end=0.1), "`end` must not be above `start`"),
]


@pytest.mark.parametrize(("call", "message"), CASES, ids=[message for _, message in CASES])
def test_bad_value(call, message):
    with pytest.raises(InputError) as caught:
        call()
    assert message in str(caught.value)
