"""The actor that owns a Gibbs chain.

Each method returns its result, which stays in the object store, and a receipt for the driver:
the seconds that it spent on each kind of work.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import ray

from riaft_dist.effects.pooling import Block, Pair
from riaft_dist.sampler.draws import Draws, join_draws
from riaft_dist.sampler.state import Array
from riaft_dist.stages import DataSet, Stage

if TYPE_CHECKING:
    from riaft_dist.fitting import Fitter

Receipt = dict[str, float]


class Worker:
    fitter: "Fitter"

    def begin(self, stage: Stage) -> tuple[None, Receipt]:
        # Imported here, so that the driver never loads numba.
        from threadpoolctl import threadpool_limits

        from riaft_dist.fitting import Fitter, load_kernels

        self.fitter = Fitter(stage)
        with self.fitter.timings.measure("kernels"):
            load_kernels()
        threadpool_limits(1)
        return None, self.fitter.timings.take()

    def data_set(self, number: int) -> tuple[DataSet, Receipt]:
        return self.fitter.data_set(number), self.fitter.timings.take()

    def importance(self, data: DataSet, permutations: range) -> tuple[Array, Receipt]:
        return self.fitter.importance(data, permutations), self.fitter.timings.take()

    def posterior(self, data: DataSet, chain: int) -> tuple[Draws, Receipt]:
        return self.fitter.posterior(data, chain), self.fitter.timings.take()

    def gather(self, references: list[list[Any]]) -> tuple[None, Receipt]:
        """Fetch each imputation's data set and then its chains' draws, for `effects`."""
        self.fitted = [(data, join_draws(chains)) for data, *chains in map(ray.get, references)]
        return None, {}

    def effects(self, patients: slice, pairs: Sequence[Pair]) -> tuple[Block, Receipt]:
        return self.fitter.effects(patients, pairs, self.fitted), self.fitter.timings.take()
