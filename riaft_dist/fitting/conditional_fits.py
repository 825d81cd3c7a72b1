"""The fits of the conditional null: the real outcome, on the real columns and their decoys."""

import numpy as np
from scipy.sparse import csr_array

from riaft_dist.base.types import Array
from riaft_dist.fitting.stage import DataSet, Stage
from riaft_dist.methods.selection.null import MEASURES, VIP
from riaft_dist.sampler.chain import Chain, make_design
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.state import Response

_KEPT_BYTES = 256 * 2**20  # of shuffled codes, which every imputation needs again


class ConditionalFits:
    def __init__(self, stage: Stage, schedule: Schedule) -> None:
        assert stage.decoys
        self.stage, self.decoys, self.schedule = stage, stage.decoys, schedule
        self.rules = stage.rules.repeating(self.decoys.sources)
        self._shuffled: dict[int, Array] = {}
        self._chain: Chain | None = None
        self._gaps: tuple[DataSet, Array, Array] | None = None
        real = [[column] for column in range(len(stage.observed_codes))]
        sets = [*real, *(side for both in self.decoys.sides for side in both)]
        members, starts = np.concatenate(sets), np.cumsum([0, *map(len, sets)])
        shape = len(sets), self.decoys.sources.size
        self._sets = csr_array((np.ones(members.size, np.float32), members, starts), shape)

    def importance(self, data: DataSet, response: Response, permutation: int) -> Array:
        """Fit one permutation: (2, measures, hypotheses), for the real columns and the decoys.

        Shares of splits are relative to those of the real columns.
        """
        stage, decoys = self.stage, self.decoys
        found = np.zeros((2, len(MEASURES), len(stage.cohort.names) + len(decoys.groups)))
        sizes = stage.cohort.cluster_sizes(data.rows)
        design = make_design(self.rules, self._codes(data, permutation), sizes)
        self._chain = self._chain or Chain(design, stage.prior, stage.fits.trees)
        self._chain.design = design
        rngs = (stage.chain_stream(data, permutation, c) for c in range(stage.fits.chains))
        credit = self._chain.importance(response, self.schedule, rngs, self._sets)
        n_real = len(data.codes)
        credit[VIP] /= max(credit[VIP, :n_real].sum(), 1e-12)
        found[:, VIP, : len(stage.cohort.names)] = credit[VIP, : len(stage.cohort.names)]
        by_side = credit[:, n_real:].reshape(len(MEASURES), -1, 2)
        found[..., list(decoys.shuffles)] = by_side.transpose(2, 0, 1)
        return found

    def _codes(self, data: DataSet, permutation: int) -> Array:
        stage, shuffled = self.stage, self._shuffled.get(permutation)
        if shuffled is None:
            shuffled = self.decoys.codes(
                stage.observed_codes, stage.plan.settings.seed, permutation
            )
            all_bytes = (stage.plan.settings.permutations + 1) * shuffled.nbytes
            if stage.plan.imputations > 1 and all_bytes < _KEPT_BYTES:
                self._shuffled[permutation] = shuffled
        if not stage.incomplete:
            return shuffled
        if self._gaps is None or self._gaps[0] is not data:
            sources = self.decoys.sources
            columns, rows = np.nonzero(stage.gaps[data.rows].T[sources])
            self._gaps = data, columns * data.rows.size + rows, data.codes[sources[columns], rows]
        _, places, filled = self._gaps
        codes = shuffled.take(data.rows, axis=1)
        codes.put(places, filled)
        return codes
