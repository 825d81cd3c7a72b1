"""The fits of the conditional null: the real outcome, on the real columns and their decoys."""

import numpy as np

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
        real = [[column] for column in range(len(data.codes))]
        sets = [*real, *(side for both in decoys.sides for side in both)]
        credit = self._chain.importance(response, self.schedule, rngs, sets)
        credit[VIP] /= max(credit[VIP, : len(real)].sum(), 1e-12)
        found[:, VIP, : len(stage.cohort.names)] = credit[VIP, : len(stage.cohort.names)]
        by_side = credit[:, len(real) :].reshape(len(MEASURES), -1, 2)
        found[..., list(decoys.shuffles)] = by_side.transpose(2, 0, 1)
        return found

    def _codes(self, data: DataSet, permutation: int) -> Array:
        stage, shuffled = self.stage, self._shuffled.get(permutation)
        if shuffled is None:
            shuffled = self.decoys.codes(
                stage.observed_codes, stage.plan.settings.seed, permutation
            )
            if stage.plan.imputations > 1 and len(self._shuffled) * shuffled.nbytes < _KEPT_BYTES:
                self._shuffled[permutation] = shuffled
        if not stage.incomplete:
            return shuffled
        codes = shuffled[:, data.rows]
        for column, source in enumerate(self.decoys.sources):
            gaps = stage.gaps[data.rows, source]
            codes[column, gaps] = data.codes[source, gaps]
        return codes
