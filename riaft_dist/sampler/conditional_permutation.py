"""The Markov chain on permutations that shuffles one column, given the columns that it follows."""

import math

from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.jit import entry


@entry
def run_pairwise_sampler(
    source: Array, starts: Array, features: Array, pulls: Array, sweeps: int, rng: Generator
) -> None:
    """Update the permutation in which row i takes the value of row source[i].

    Its chance is proportional to exp Σ features[source[i]] · pulls[i], where both are
    (rows, features), and rows stay between adjacent `starts`. Each step proposes one exchange, and
    accepts it by Barker's rule (Berrett, Wang, Barber and Samworth 2020).
    """
    for _ in range(sweeps):
        for stratum in range(starts.size - 1):
            first, stop = starts[stratum], starts[stratum + 1]
            for i in range(first, stop):
                j, gain = first + int(rng.random() * (stop - first)), 0.0
                for k in range(pulls.shape[1]):
                    apart = features[source[j], k] - features[source[i], k]
                    gain += apart * (pulls[i, k] - pulls[j, k])
                if rng.random() * (1 + math.exp(min(-gain, 50.0))) < 1:
                    source[i], source[j] = source[j], source[i]
