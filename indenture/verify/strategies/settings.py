"""Generate a scenario's assumptions: rates, default models, prices and the credit of purchases."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Literal

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.vocabulary import MONEY, RATIO, SCENARIO_SETTINGS
from indenture.verify.strategies.choices import dot, months, name, number, op, setting
from indenture.verify.strategies.expressions import Scale
from indenture.verify.strategies.pools import RATINGS

RANGES = {
    "cdr": (0, 30), "mdr": (0, 3), "sda": (0, 2000), "cpr": (0, 40), "smm": (0, 4), "psa": (0, 800),
    "abs": (0, 3), "recovery": (0, 90), "purchase_price": (70, 105), "purchase_spread": (0, 9),
    "market_price": (60, 105), "ccc_price": (30, 90), "defaulted_price": (0, 60), "ccc_share": (0, 30),
}  # fmt: skip
"""In percent, for each setting that can vary by date."""

DefaultModel = Literal["constant", "loss_curve", "bma", "copula", "migration"]

_STRESSED = (
    "recovery", "purchase_price", "purchase_spread", "market_price", "ccc_price", "defaulted_price",
    "ccc_share",
)  # fmt: skip
_LOSS_TIMINGS = (["1"], ["0.6", "0.4"], ["0.4", "0.35", "0.25"])


class Settings:
    """Makes scenario lines that suit a deal's size and dates."""

    def __init__(self, scale: Scale, declared: Iterable[str] = ()) -> None:
        """`declared` holds the names of params, which take one value for all dates."""
        self.scale = scale
        self.choices = scale.choices
        self.fixed = set(declared)

    def by_date(self, target: str, make: Callable[[], n.Expr]) -> n.Setting:
        """A setting whose values come from `make`. Unless it is a param's, it may change by date."""
        choices = self.choices
        scale = self.scale
        can_vary = target not in self.fixed

        def several() -> n.Expr:
            return n.List(items=tuple(make() for _ in range(choices.between(1, len(scale.dates)))))

        first = choices.one_of(
            (12, lambda: None),
            (2 if can_vary else 0, lambda: n.Segment(value=make(), length=scale.length())),
            (2 if can_vary else 0, lambda: n.Segment(value=make(), until=scale.day())),
            (1 if can_vary else 0, lambda: n.Segment(value=several())),
        )
        last = n.Segment(value=several() if can_vary and choices.chance(15) else make())
        return setting(target, [first, last] if first else [last])

    def rate(self, key: str) -> n.Setting:
        """One of `RANGES`. A few speeds and recoveries reach 100%."""
        choices = self.choices
        can_be_whole = key in ("cdr", "cpr", "recovery") and choices.chance(3)

        def value() -> n.Expr:
            return number(1) if can_be_whole and choices.chance(50) else choices.percent(*RANGES[key])

        return self.by_date(key, value)

    def lag(self, key: str, least: int) -> n.Setting:
        """A duration of at least this many periods, and sometimes a month more."""
        count = self.choices.between(least, 3) * self.scale.months
        if self.choices.chance(20):
            count += 1
        return setting(key, months(count))

    def index(self, index: str) -> n.Setting:
        return self.by_date(index, lambda: self.choices.percent(-1, 7))

    def base(self, *, priced: bool, rated: bool, buys: bool) -> list[n.Setting]:
        """Enough to run the deal, and nothing that rules another setting out."""
        keys = ["cdr", "cpr", "recovery"]
        if buys:
            keys += ["purchase_price", "purchase_spread"]
        if not priced:
            keys.append("market_price")
        if not rated:
            keys.append("ccc_share")
        lines = [self.rate(key) for key in keys if key not in self.fixed]
        lines.append(self.lag("recovery_lag", 0))
        purchase_term = self.lag("purchase_term", 1)
        return [*lines, purchase_term] if buys else lines

    def stress(
        self,
        *,
        random: bool | None,
        own_recoveries: bool,
        indices: Sequence[str],
        model: DefaultModel | None = None,
        own_balloons: bool = False,
    ) -> list[n.Setting]:
        """Overrides of the pool model's assumptions.

        Args:
            random: Requires or rules out random settings.
            own_recoveries: Whether any loan has a recovery rate of its own.
            indices: The names of the deal's indices.
            model: Requires one way of giving defaults. Where that allows advances, they are then frequent.
            own_balloons: Whether any loan has a `balloon_default`, which rules out advances.
        """
        choices = self.choices
        lines = [self.rate(key) for key in choices.some(_STRESSED, 0, 3)]
        lines += [self.rate(key) for key in choices.some(("cpr", "smm", "psa", "abs"), 0, 1)]
        lines += choices.sometimes(20, self.lag("recovery_lag", 0))
        lines += choices.sometimes(20, setting("discount_threshold", choices.percent(70, 100)))
        lines += [self.index(index) for index in indices if choices.chance(20)]
        projection = setting(
            dot("projection", "model"), choices.pick(("arrays", "arrays", "decimal", "automatic"))
        )
        lines += choices.sometimes(30, projection)
        balloons = choices.sometimes(15, setting(dot("balloon", "default"), choices.percent(0, 60)))
        lines += balloons
        source = setting("recovery_rates", choices.pick(("tape", "tape", "scenario")))
        recovery_source = choices.sometimes(50, source) if own_recoveries else []

        if model == "migration":
            # `migration.py` gives the model's own lines.
            return (
                lines
                + recovery_source
                + self._beside_migration(indices, volatile_recoveries=not recovery_source)
            )
        if model:
            random = model == "copula"
        if random or (random is None and choices.chance(35)):
            return lines + recovery_source + self._random(indices, volatile_recoveries=not recovery_source)
        if model == "loss_curve" or (not model and choices.chance(12)):
            lines = [line for line in lines if line.target != name("recovery")]
            lines += self._loss_curve()
        else:
            lines += recovery_source
            lines += [self.rate(key) for key in choices.some(("cdr", "mdr", "sda"), 0, 1)]
            if model == "bma":
                lines.append(setting("order", "bma"))
            elif not model:
                lines += choices.sometimes(25, setting("order", choices.pick(("bma", "bma", "standard"))))
        if balloons or own_balloons:
            return lines
        return lines + choices.sometimes(45 if model else 20, setting("advances", n.Truth(value=True)))

    def _beside_migration(self, indices: Sequence[str], *, volatile_recoveries: bool) -> list[n.Setting]:
        choices = self.choices
        volatile = (index for index in indices if choices.chance(30))
        lines = [setting(dot(index, "volatility"), choices.percent(0.5, 3)) for index in volatile]
        if volatile_recoveries:
            lines += choices.sometimes(30, setting("recovery_volatility", choices.percent(0, 100)))
        return lines + choices.sometimes(15, self.rate("cdr"))

    def _loss_curve(self) -> list[n.Setting]:
        choices = self.choices
        timing = n.List(items=tuple(map(number, choices.pick(_LOSS_TIMINGS))))
        curve = dot("defaults", "cumulative") if len(timing.items) == 2 else "cumulative_loss"
        return [
            setting(curve, choices.percent(0, 25)),
            setting("loss_timing", timing),
            self.by_date("recovery", lambda: choices.percent(0, 80)),
        ]

    def _random(self, indices: Sequence[str], *, volatile_recoveries: bool) -> list[n.Setting]:
        """Volatile indices, a copula, or both."""
        choices = self.choices
        lines = []
        for index in indices:
            if choices.chance(40):
                lines.append(setting(dot(index, "volatility"), choices.percent(0.5, 3)))
                lines += choices.sometimes(50, setting(dot(index, "mean_reversion"), choices.percent(0, 100)))
        if lines and choices.chance(25):
            return [*lines, setting("defaults", "constant")]
        copula = choices.pick(("gaussian_copula", "gaussian_copula", "student_t_copula"))
        lines += [setting("defaults", copula), setting("correlation", choices.percent(0, 60))]
        freedom = setting("degrees_of_freedom", number(choices.between(3, 10)))
        if copula == "student_t_copula":
            lines.append(freedom)
        lines += choices.sometimes(30, setting("industry_correlation", choices.percent(0, 30)))
        source = choices.pick(("scenario", "tape"))
        if choices.chance(30):
            lines.append(setting("default_rates", source))
        elif source == "tape":
            shape = "flat" if copula == "student_t_copula" else "idealised"
            lines.append(setting(dot("defaults", "term_structure"), shape))
        lines += [self.rate(key) for key in choices.some(("cdr", "mdr"), 0, 1)]
        if volatile_recoveries and choices.chance(40):
            lines.append(setting("recovery_volatility", choices.percent(0, 100)))
            lines += choices.sometimes(50, setting("recovery_correlation", choices.percent(0, 100)))
        return lines

    def purchase_credit(self) -> list[n.Setting]:
        """Some of the `purchase.` settings, whether or not the default model reads them."""
        choices = self.choices
        lines = [
            setting(dot("purchase", "pd"), choices.percent(0, 30)),
            setting(dot("purchase", "rating"), n.Text(value=choices.pick(RATINGS))),
            setting(dot("purchase", "recovery"), choices.percent(0, 90)),
        ]
        chosen = choices.some(lines, 0, 2)
        if len(chosen) == 2:
            chosen.append(setting(dot("purchase", "industry"), n.Text(value="Retail")))
        return chosen

    def terms(self, contract: Contract) -> list[n.Setting]:
        """New values for some of a deal's own inputs, params and sizes."""
        choices = self.choices
        lines = []
        for item in contract.all(n.Input):
            if item.key not in SCENARIO_SETTINGS and choices.chance(30):
                lines.append(
                    self.by_date(item.name.text, partial(self.scale.literal, contract.unit(item.name)))
                )
        for param in contract.all(n.Param):
            if param.key not in SCENARIO_SETTINGS and choices.chance(20):
                unit = contract.unit(param.name)
                if unit in (MONEY, RATIO):
                    value = op(choices.percent(80, 120), "of", param.value)
                else:
                    value = self.scale.literal(unit)
                lines.append(setting(param.name, value))
        if choices.chance(10):
            sized = [note for note in contract.all(n.Note) if note.size]
            for note in choices.some(sized, 1, 1):
                lines.append(setting(dot(note.name, "size"), self.scale.stock(0, 40)))
        return lines
