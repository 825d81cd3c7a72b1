"""Sentences on whether an effect would hold in another cluster, or under hidden confounding."""

import math

from riaft_dist.confounding.tipping import TippingPoint
from riaft_dist.heterogeneity.records import Slope


def ratio(log_time: float) -> str:
    """Format a difference in log time as a ratio of times."""
    value = math.exp(min(log_time, 700))
    return f"{value:.2f}" if 0.1 < value < 100 else f"{value:.2g}"


def ratios(*log_times: float) -> str:
    """Format an estimate and its limits on log time as ratios of times."""
    return "{} ({} to {})".format(*map(ratio, log_times))


def term_name(term: Slope) -> str:
    levels = f": {term.treatment} vs {term.reference}" if term.treatment else ""
    return f"{term.variable}{levels}"


def slope_sentence(term: Slope) -> str:
    """Say whether a contrast differs between clusters, and what to expect in a new one."""
    chance, (_, low, high) = term.probability, term.new_cluster
    how = "differs" if chance >= 0.95 else "may or may not differ"
    said = f"The effect {how} between clusters (probability {min(chance, 0.99):.0%}"
    said += " or more)." if chance > 0.99 else ")."
    if term.typical:
        return (
            f"{said} The ratio of times is {ratios(*term.typical)} in a typical cluster, and "
            f"would lie between {ratio(low)} and {ratio(high)} in a new one."
        )
    unit = "" if term.treatment else " for one standard deviation"
    return (
        f"{said} In a new cluster, the ratio of times{unit} would be {ratio(low)} to {ratio(high)} "
        "times the common one."
    )


def tipping_sentence(point: TippingPoint, event_is: str | None) -> str:
    """Say how much hidden confounding would change a pair's conclusion."""
    arm, other, good = point.treatment, point.reference, event_is == "good"
    if point.lower is None or point.estimate is None or point.upper is None:
        return "Not every tipping point lies within the strengths that were tried."
    lower, estimate, upper = map(ratio, (point.lower, point.estimate, point.upper))

    def anyway(times: str) -> str:
        return (
            f"if, for reasons that were not measured, patients given {arm} would anyway have "
            f"{'waited' if good else 'lasted'} {times} times as long as like patients given {other}"
        )

    if point.conclusion == "unclear":
        better, worse = (upper, lower) if good else (lower, upper)
        return (
            f"There is no clear difference. {arm} would be clearly better {anyway(better)}, "
            f"and clearly worse at {worse} times."
        )
    longer = point.conclusion == "longer"
    first, last = (lower, upper) if longer else (upper, lower)
    return (
        f"The {'harm' if longer == good else 'benefit'} of {arm} would no longer be clear "
        f"{anyway(first)}. It would vanish at {estimate} times, and be reversed at {last}."
    )
