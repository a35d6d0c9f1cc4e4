"""What a rating says about the chance of default."""

from indenture.dsl.vocabulary import RATING_FACTORS


def yearly_default_probability(rating: str) -> float:
    """The flat yearly probability that matches the rating's Moody's factor, which is for ten years."""
    ten_year_survival = 1 - RATING_FACTORS[rating] / 10_000
    return float(1 - ten_year_survival**0.1)
