"""Whether the covariates crowd the treatment out of the forest."""

from collections.abc import Iterable

from riaft_dist.base.records import Record
from riaft_dist.base.types import Array

_TOLERATED = 0.1


class Crowding(Record):
    share: float  # of the draws, for the pair of arms where it is largest
    poor: bool


def crowding(effects: Iterable[Array], warnings: list[str]) -> Crowding:
    """Find the largest share of draws in which no tree tells a pair's arms apart.

    `effects` has each pair's trace.
    """
    share = max(float((trace == 0).mean()) for trace in effects)
    if share > _TOLERATED:
        warnings.append(
            f"In {share:.0%} of the draws no tree tells two of the arms apart, so their effect is "
            "pulled to zero and its interval is too narrow. There are too many covariates for the "
            "forest: raise --trees, or adjust for fewer with --covariates or --adjust selected."
        )
    return Crowding(share=share, poor=share > _TOLERATED)
