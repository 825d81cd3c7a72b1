"""The Markov chain on permutations that shuffles one column, given the columns that it follows."""

import math

from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.jit import entry


@entry
def run_pairwise_sampler(
    source: Array, starts: Array, features: Array, pulls: Array, sweeps: int, rng: Generator
) -> None:
    """Sample a conditional permutation by exchanges (Berrett, Wang, Barber and Samworth 2020).

    A permutation's chance is proportional to exp Σ_i features[source[i]] · pulls[i]. Each step
    proposes one exchange within a stratum, and accepts it by Barker's rule.

    Parameters
    ----------
    source : (rows,)
        The permutation, which is updated: row i takes the value of row source[i].
    starts : (strata + 1,)
        Each stratum's first row, and then the number of rows.
    features : (rows, features)
        The sufficient statistics of each row's value.
    pulls : (rows, features)
        The natural parameters of each row's conditional distribution.
    sweeps
        The number of exchanges that are proposed for each row.
    """
    for _ in range(sweeps):
        for stratum in range(starts.size - 1):
            first, stop = starts[stratum], starts[stratum + 1]
            for i in range(first, stop):
                j = first + int(rng.random() * (stop - first))
                gain = 0.0
                for k in range(pulls.shape[1]):
                    apart = features[source[j], k] - features[source[i], k]
                    gain += apart * (pulls[i, k] - pulls[j, k])
                if rng.random() * (1 + math.exp(min(-gain, 50.0))) < 1:
                    source[i], source[j] = source[j], source[i]
