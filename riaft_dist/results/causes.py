"""How a treatment changes each cause's rate, which tells why it changes an incidence."""

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.methods.effects.averages import summarise_about
from riaft_dist.results.fitted import EffectsFit
from riaft_dist.results.robustness import ratios
from riaft_dist.results.summary import CauseRates
from riaft_dist.survival.scales import COMPETING_INCIDENCE, INCIDENCE, TIME_FREE


def cause_rates(fit: EffectsFit) -> list[CauseRates]:
    """Compare, for each pair, the events of each kind per unit of time that is free of both."""

    def log_rates(means: Array) -> Array:
        events = means[:, [INCIDENCE, COMPETING_INCIDENCE], -1].clip(1e-6)
        return np.log(events / means[:, [TIME_FREE], -1])

    points = log_rates(fit.means.points.mean(axis=-1, keepdims=True))
    draws, found = log_rates(fit.means.draws), []
    for (a, b), (treatment, reference) in zip(fit.stage.pairs, fit.pair_labels, strict=True):
        event, other = summarise_about(points[a] - points[b], draws[a] - draws[b]).T.tolist()
        found.append(
            CauseRates(treatment=treatment, reference=reference, event=event, competing=other)
        )
    return found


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
