"""Train a credit model through a waterfall, from nothing but the cash that two notes were paid.

Each of 64 pools has a known macroeconomic factor. The model has to find the default rate in an
average year, and how strongly it responds to that factor.
"""

import torch

import indenture
from indenture.analytics import annealed_tau
from indenture.analytics.torch import cash_flows

PAR, COUPON, RECOVERY, MONTHS = 100e6, 0.12, 0.40, 12
TRUE_RATE, TRUE_RESPONSE = 0.08, 0.60
COLUMNS = ["Mezzanine.paid", "Excess.paid"]
STEPS = 150


def yearly_rates(level, response, factor):
    return torch.sigmoid(level + response * factor)


def collections(rates):
    """The credit model: what a pool of bullet loans pays in each month, at each yearly default rate."""
    alive = PAR * (1 - rates[:, None]) ** (torch.arange(MONTHS + 1, dtype=torch.float64) / 12)
    defaults, survivors = alive[:, :-1] - alive[:, 1:], alive[:, 1:]
    principal = survivors * (torch.arange(MONTHS) == MONTHS - 1)
    return {
        "interest": survivors * COUPON / 12,
        "principal": principal,
        "recoveries": defaults * RECOVERY,
        "defaults": defaults,
        "par": survivors - principal,
    }


def observe(deal, rates):
    """What the notes are paid, by the reference engine on the deal's own pool model."""
    runs = [deal.run(overrides={"default_probability": rate}) for rate in rates.tolist()]
    return {
        name: torch.tensor([list(map(float, run.exact(name))) for run in runs], dtype=torch.float64)
        for name in COLUMNS
    }


def train(model, factor, observed, steps=STEPS):
    """Give the default rate at a factor of zero, and the response. The search starts from 2% and none."""
    weights = torch.tensor([-3.9, 0.0], dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.Adam([weights], lr=0.15, betas=(0.8, 0.9))
    slowing = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for step in range(steps):
        tau = annealed_tau(step, steps - 1, end=0.0001)
        flows = cash_flows(model, collections(yearly_rates(*weights, factor)), COLUMNS, tau=tau)
        # Each pool's cash in all, so that a test that trips a month early is only a small error.
        loss = sum((flows[name] - observed[name]).sum(1).abs().mean() / 1e6 for name in COLUMNS)
        optimizer.zero_grad()
        loss.backward()
        # A pool that is just at its trigger has a very steep slope.
        torch.nn.utils.clip_grad_norm_(weights, 0.1)
        optimizer.step()
        slowing.step()
    return torch.sigmoid(weights[0]).item(), weights[1].item()


def main():
    deal = indenture.load(indenture.example_deals() / "one_year.deal")
    factor = torch.linspace(-2, 2, 64, dtype=torch.float64)
    level = torch.tensor(TRUE_RATE, dtype=torch.float64).logit()
    observed = observe(deal, yearly_rates(level, TRUE_RESPONSE, factor))
    rate, response = train(deal.compile(), factor, observed)
    print(f"default rate  {rate:.3%}  (true {TRUE_RATE:.3%})")
    print(f"response      {response:.4f}  (true {TRUE_RESPONSE:.4f})")


if __name__ == "__main__":
    main()
