"""The comparators that `validate` and the studies can run, and their work."""

from collections.abc import Sequence

from riaft_dist.planning.cost import Workload

PAPER_PI = {  # each selection comparator's best in the paper, with and without proportional hazards
    "PEAMM": {"ph": 0.7, "nph": 0.6},
    "FrailtyPenal": {"ph": 0.6, "nph": 0.7},
    "FrailtyHL": {"ph": 0.6, "nph": 0.7},
    "riCox": {"ph": 0.8, "nph": 0.7},
}


def comparators_work(methods: Sequence[str], data_sets: int) -> Workload:
    """Count the fits of these methods to so many data sets."""
    n_fits = data_sets * len(methods)
    return Workload("comparators", "Validation", {"comparators": data_sets}, data_sets, n_fits)
