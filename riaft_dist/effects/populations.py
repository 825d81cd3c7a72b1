"""The population that an average is over, as a weight for each patient, and the estimands."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.model.summaries import Pair

EVERYONE = "all"

# Each estimand's population for a pair of arms, by its name in `populations_of`.
ESTIMANDS: dict[str, Callable[[Pair], str]] = {
    "ate": lambda pair: EVERYONE,
    "att": lambda pair: f"given {pair[0]}",
}
ATE = list(ESTIMANDS).index("ate")


class Population(NamedTuple):
    """The patients that an average is over.

    The whole cohort, the treated and a subgroup differ only in their weights.
    """

    weight: Array  # (patients,) how much each counts; it depends on nothing after baseline
    arm: int | None = None  # if given, only those who received that arm count

    def members(self, arm: Array) -> Array:
        """Give each patient's weight in the average, from the arms that they received."""
        return self.weight if self.arm is None else self.weight * (arm == self.arm)

    def balancing_weights(self, arm: Array, propensities: Array) -> Array:
        """Weight the patients of each arm so that they resemble the population.

        The weight is h(x) / e_a(x), for a patient's own arm a and the tilting function h, which
        is the expected weight of a patient with their covariates (Li, Morgan and Zaslavsky 2018).

        Parameters
        ----------
        arm : (patients,) array of int
        propensities : (patients, arms) array

        Returns
        -------
        (patients,) array
        """
        own, _ = truncated_propensities(arm, propensities)
        if self.arm is None:
            return self.weight / own
        return self.weight * np.where(arm == self.arm, 1, propensities[:, self.arm] / own)


def populations_of(cohort: Cohort) -> dict[str, Population]:
    """List the populations that the estimands are about, everyone first.

    Checkpoints and random streams follow this list, so a change to it is a new revision.
    """
    everyone = np.ones(cohort.size)
    arms = range(len(cohort.arm_labels))
    given = {f"given {arm}": Population(everyone, arm) for arm in arms}
    return {EVERYONE: Population(everyone), **given}


def estimand_weights(cohort: Cohort, pairs: Sequence[Pair], patients: slice) -> Array:
    """Give some patients' weights in each average: (pairs, estimands, patients)."""
    members = {
        name: population._replace(weight=population.weight[patients]).members(cohort.arm[patients])
        for name, population in populations_of(cohort).items()
    }
    return np.array([[members[name(pair)] for name in ESTIMANDS.values()] for pair in pairs])


def truncated_propensities(arm: Array, propensities: Array) -> tuple[Array, Array]:
    """Give each patient's propensity for their own arm, and whether it was raised to a floor.

    The floor is 5 / (√n log n) (Gruber et al. 2022), or a tenth of the arm's share if less.

    Parameters
    ----------
    arm : (patients,) array of int
    propensities : (patients, arms) array

    Returns
    -------
    own : (patients,) array
    truncated : (patients,) array of bool
    """
    shares = np.bincount(arm) / arm.size
    floor = np.minimum(5 / (np.sqrt(arm.size) * np.log(arm.size)), shares / 10)[arm]
    own = propensities[np.arange(arm.size), arm]
    return np.maximum(own, floor), own < floor
