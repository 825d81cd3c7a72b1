"""Times, shares and changes as sentences say them."""

import math
import re
from collections.abc import Sequence

from riaft_dist.base.settings import Settings
from riaft_dist.survival.scales import towards_event

Limits = tuple[float, float, float]  # estimate, lower, upper

_UNITS = {
    "hours": "hours?|hrs",
    "days": "days?|dys",
    "weeks": "weeks?|wks",
    "months": "months?|mos|mths",
    "years": "years?|yrs",
}


def in_words(names: Sequence[str], limit: int = 20) -> str:
    if len(names) > limit:
        names = [*names[:limit], f"{len(names) - limit} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def arm_name(label: str, settings: Settings) -> str:
    """Name an arm so that a sentence can hold it: a code such as 1 or Y gets its column."""
    is_code = re.fullmatch(r"[-+.\d]+|\w|yes|no|true|false", label, re.IGNORECASE)
    return f"{settings.treatment} = {label}" if is_code else label


def time_unit(settings: Settings) -> str | None:
    """Name the unit of the times, if it was given or their column's name ends in it.

    A name such as `death_5_years` tells how long patients were followed, and not the unit.
    """
    if settings.time_unit or not settings.time:
        return settings.time_unit or "days"
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", settings.time).lower().strip()
    found = (u for u, names in _UNITS.items() if re.search(rf"(^|[a-z] )({names})( to\b|$)", words))
    return next(found, None)


def moment(time: float, settings: Settings) -> str:
    """Write a point in time, such as "365 days" or "time 365"."""
    unit = time_unit(settings)
    if unit and time == 1:
        unit = unit.removesuffix("s")
    return f"{time:,g} {unit}" if unit else f"time {time:,g}"


def digits_for(lower: float, upper: float, fewest: int = 0) -> int:
    """Choose the decimals with which an interval's width has two digits."""
    return max(fewest, 1 - math.floor(math.log10(upper - lower))) if upper > lower else 2


def times(factor: float, limits: Limits, start: float = 0.0) -> Limits:
    """Multiply an estimate and its limits, and add them to `start`. The limits stay in order."""
    estimate, first, second = (start + factor * value for value in limits)
    return estimate, min(first, second), max(first, second)


def in_hundred(scale: str, share: Limits) -> Limits:
    """Turn a survival or an incidence into how many in 100 have had the event."""
    return times(100, share) if towards_event(scale) > 0 else times(-100, share, 100)


def span(limits: Limits, digits: int = 1) -> str:
    """Write an estimate with its limits, and without a sign."""
    return "{:z,.{d}f} ({:z,.{d}f} to {:z,.{d}f})".format(*limits, d=digits)


def change(limits: Limits, down: str, up: str, unit: str = "", fewest: int = 0) -> str:
    """Write a difference without signs, such as "4 days less (from 9 less to 1 more)"."""
    estimate, lower, upper = limits
    digits = digits_for(lower, upper, fewest)
    if not round(estimate, digits):
        digits += 1
    size, low, high = (f"{abs(value):,.{digits}f}" for value in limits)
    if lower < 0 < upper:
        bounds = f"from {low} {down} to {high} {up}"
    else:
        bounds = f"{high} to {low}" if estimate < 0 else f"{low} to {high}"
    return " ".join(filter(None, [size, unit, down if estimate < 0 else up, f"({bounds})"]))


def is_clear(limits: Limits) -> bool:
    """Tell whether the interval leaves out 0."""
    return limits[1] > 0 or limits[2] < 0


def p_text(p_value: float) -> str:
    if math.isnan(p_value):
        return ""
    return "< 0.001" if p_value < 0.001 else f"{p_value:.{3 if p_value < 0.1 else 2}f}"


def p_is(p_value: float) -> str:
    return f"p {p_text(p_value)}" if p_value < 0.001 else f"p = {p_text(p_value)}"
