"""Sentences on whether an effect would hold in another cluster, or under hidden confounding."""

import math
from typing import Any


def ratio(log_time: float) -> str:
    value = math.exp(min(log_time, 700))
    return f"{value:.2f}" if 0.1 < value < 100 else f"{value:.2g}"


def ratios(*log_times: float) -> str:
    return "{} ({} to {})".format(*map(ratio, log_times))


def term_name(term: dict[str, Any]) -> str:
    levels = f": {term['treatment']} vs {term['reference']}" if term["treatment"] else ""
    return f"{term['variable']}{levels}"


def slope_sentence(term: dict[str, Any]) -> str:
    """From an entry of the summary's `slopes`."""
    chance, (_, low, high) = term["probability"], term["new_cluster"]
    how = "differs" if chance >= 0.95 else "may or may not differ"
    said = f"The effect {how} between clusters (probability {min(chance, 0.99):.0%}"
    said += " or more)." if chance > 0.99 else ")."
    if "typical" in term:
        return (
            f"{said} The ratio of times is {ratios(*term['typical'])} in a typical cluster, and "
            f"would lie between {ratio(low)} and {ratio(high)} in a new one."
        )
    unit = "" if term["treatment"] else " for one standard deviation"
    return (
        f"{said} In a new cluster, the ratio of times{unit} would be {ratio(low)} to {ratio(high)} "
        "times the common one."
    )


def tipping_sentence(point: dict[str, Any]) -> str:
    """From an entry of the summary's `tipping_points`."""
    arm, other = point["treatment"], point["reference"]
    if None in (point["lower"], point["estimate"], point["upper"]):
        return "Not every tipping point lies within the strengths that were tried."
    lower, estimate, upper = (ratio(point[limit]) for limit in ("lower", "estimate", "upper"))

    def anyway(times: str) -> str:
        return (
            f"if, for reasons that were not measured, patients given {arm} would anyway have "
            f"lasted {times} times as long as like patients given {other}"
        )

    if point["conclusion"] == "unclear":
        return (
            f"There is no clear difference. {arm} would be clearly better {anyway(lower)}, "
            f"and clearly worse at {upper} times."
        )
    better = point["conclusion"] == "longer"
    first, last = (lower, upper) if better else (upper, lower)
    return (
        f"The {'benefit' if better else 'harm'} of {arm} would no longer be clear "
        f"{anyway(first)}. It would vanish at {estimate} times, and be reversed at {last}."
    )
