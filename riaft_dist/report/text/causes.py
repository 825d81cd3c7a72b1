"""How a treatment changes each cause's rate, which tells why it changes an incidence."""

from riaft_dist.effects.tables import CauseRates
from riaft_dist.report.text.robustness import ratios


def rates_sentence(rates: CauseRates) -> str:
    """Say which cause a treatment acts on, and what that does to the other's incidence."""
    text = (
        f"While patients are free of both, the event comes at {ratios(*rates.event)} times the "
        f"rate with {rates.treatment}, and the competing event at {ratios(*rates.competing)} times."
    )
    (_, lower, upper), (_, other_lower, other_upper) = rates.event, rates.competing
    if not lower <= 0 <= upper or other_lower <= 0 <= other_upper:
        return text
    fewer, more = ("fewer", "more") if other_upper < 0 else ("more", "fewer")
    return (
        f"{text} So only the competing event's rate clearly differs. With {fewer} competing "
        f"events, {more} patients remain who can have the event: that alone "
        f"tends to {'raise' if other_upper < 0 else 'lower'} its incidence, even if nothing "
        "acts on the event itself."
    )
