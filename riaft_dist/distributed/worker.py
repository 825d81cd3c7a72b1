"""The actor that owns a Gibbs chain.

Each method returns its result, which stays in the object store, and a receipt for the driver:
the seconds that it spent on each kind of work.
"""

from typing import TYPE_CHECKING, Any

import ray

from riaft_dist.sampler.draws import join_draws
from riaft_dist.sampler.state import Array
from riaft_dist.stages import DataSet, Sample, Stage
from riaft_dist.timing import Timings

if TYPE_CHECKING:
    from riaft_dist.fitting import Fitter
    from riaft_dist.reducing import Reducer

Receipt = dict[str, float]


class Worker:
    fitter: "Fitter"
    reducer: "Reducer | None"

    def __init__(self) -> None:
        # Imported here, so that the driver never loads numba.
        from threadpoolctl import threadpool_limits

        from riaft_dist.fitting import load_kernels

        self.starting = Timings()
        with self.starting.measure("kernels"):
            load_kernels()
        threadpool_limits(1)

    def begin(self, stage: Stage) -> tuple[None, Receipt]:
        from riaft_dist.fitting import Fitter

        self.fitter, self.reducer = Fitter(stage), None
        return None, self.starting.take()

    def data_set(self, number: int) -> tuple[DataSet, Receipt]:
        return self.fitter.data_set(number), self.fitter.timings.take()

    def importance(self, data: DataSet, permutations: range) -> tuple[Array, Receipt]:
        return self.fitter.importance(data, permutations), self.fitter.timings.take()

    def posterior(self, data: DataSet, chain: int) -> tuple[Sample, Receipt]:
        return self.fitter.posterior(data, chain), self.fitter.timings.take()

    def gather(self, references: list[list[Any]]) -> tuple[None, Receipt]:
        """Fetch each imputation's data set and then its chains' samples, once, for `reduce`."""
        from riaft_dist.reducing import Reducer

        if self.reducer is None:
            fitted = [
                (data, join_draws([sample.draws for sample in samples]))
                for data, *samples in map(ray.get, references)
            ]
            self.reducer = Reducer(self.fitter.stage, fitted)
        return None, {}

    def reduce(self, method: str, *arguments: Any) -> tuple[Any, Receipt]:
        """Call a method of the `Reducer`."""
        with self.fitter.timings.measure("reduction"):
            result = getattr(self.reducer, method)(*arguments)
        return result, self.fitter.timings.take()
