"""The main job, on a tape as an administrator sends it. The loans are invented."""

import csv
import json
import random
from datetime import date

CLEAN_HEADINGS = [
    "obligor", "par", "rate_type", "index", "spread", "floor", "coupon", "maturity", "rating", "industry",
    "price", "purchase_price", "day_count",
]  # fmt: skip
TRUSTEE_HEADINGS = [
    "Issuer_Name ", "Facility_ID", "Principal_Balance", "Coupon_Type", "Index_Type", "Current_Spread",
    "Index_Floor_Rate", "All_In_Rate", "Maturity_Date", "Moodys_Rating", "Moodys_DP_Rating", "SP_Rating",
    "Moodys_Industry_Name", "Market_Value", "Purchase_Price", "Day_Count", "Issuer Country", "Servicer",
]  # fmt: skip
ONE_NOTCH_UP = {"B1": "Ba3", "B2": "B1", "B3": "B2", "Caa2": "Caa1"}


def invent_loan(number, draw):
    """One loan as the clean tape has it, and as the trustee's does."""
    obligor = f"Obligor {number // 2}, S.A."
    par = draw.randrange(500, 1500) * 1000
    maturity = date(draw.randrange(2029, 2034), draw.randrange(1, 13), draw.randrange(1, 29))
    industry = f"Industry {number // 2 % 20}"
    price = draw.randrange(9000, 10050) / 100
    rating = [*ONE_NOTCH_UP, "B2", "B2", ""][number // 2 % 7]
    cost = draw.choice([99.5, 100, 78, 0, 0])
    if draw.random() < 0.1:
        clean_rate = ["fixed", "", "", "", "5.5%"]
        trustee_rate = ["Fixed", "", "", "", "5.5"]
        day_counts = "30e/360", "30/360 (European)"
    else:
        spread = draw.randrange(300, 500, 25) / 100
        floor = draw.choice([0, 0, 0.01, 0.05, 0.05, 0.05, 0.5])
        clean_rate = ["floating", "EURIBOR", f"{spread}%", f"{floor}%", ""]
        trustee_rate = ["Floating", "EURIBOR (3 months)", spread, floor, round(spread + 2.2, 2)]
        day_counts = "act/360", "Actual/360"
    clean = [obligor, par, *clean_rate, maturity, rating, industry, f"{price}%", f"{cost}%" if cost else ""]
    trustee = [obligor, f"F{number}", f"{par:,.2f}", *trustee_rate, f"{maturity:%d.%m.%Y}"]
    trustee += [ONE_NOTCH_UP.get(rating, "***"), rating or "***", "NR", industry, price, cost]
    return [*clean, day_counts[0]], [*trustee, day_counts[1], "France", 101]


def test_a_trustees_tape_gives_the_clean_tapes_figures(cli, scratch):
    draw = random.Random(11)
    clean, trustee = zip(*(invent_loan(number, draw) for number in range(400)), strict=True)
    total = ["Total", "", sum(row[1] for row in clean), *[""] * 15]

    def simulate(rows):
        with open(scratch / "deals" / "european_pool.csv", "w", newline="") as file:
            csv.writer(file).writerows(rows)
        words = "--scenario", "correlated", "--paths", "200", "--seed", "1", "--format", "csv"
        status, figures, _ = cli("simulate", "deals/european_clo.deal", *words)
        assert status == 0
        return figures

    expected = simulate([CLEAN_HEADINGS, *clean])
    assert simulate([["Portfolio as of 17.02.2026"], [], TRUSTEE_HEADINGS, *trustee, total]) == expected

    report = json.loads(cli("check", "deals/european_clo.deal", "--format", "json")[1])
    about_the_tape = [item["code"] for item in report["warnings"] if "european_pool" in item["place"]]
    assert about_the_tape == ["zero-price", "rating", "rating"]

    # The figures do depend on what had to be worked out.
    facility_ratings = [[*row[:8], ONE_NOTCH_UP.get(row[8], "Caa1"), *row[9:]] for row in clean]
    assert simulate([CLEAN_HEADINGS, *facility_ratings]) != expected
