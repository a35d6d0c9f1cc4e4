"""What a rating says about the chance of default."""

from indenture.dsl.vocabulary import RATING_FACTORS


def yearly_default_probability(rating: str) -> float:
    """The flat yearly probability that matches the rating's Moody's factor, which is for ten years."""
    ten_year_survival = 1 - RATING_FACTORS[rating] / 10_000
    return float(1 - ten_year_survival**0.1)


def is_ccc_rating(rating: str | None) -> bool:
    """Whether a rating is Caa1 or lower."""
    return RATING_FACTORS.get(rating or "", 0) >= RATING_FACTORS["Caa1"]


def nearest_rating(factor: float) -> str:
    """The rating whose Moody's factor is nearest to this one."""
    return min(RATING_FACTORS, key=lambda rating: abs(RATING_FACTORS[rating] - factor))
