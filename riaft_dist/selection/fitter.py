"""The selection's work on one core: the importances in each permutation of a data set."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.model.fitter import Imputer
from riaft_dist.model.kernels import load_kernels
from riaft_dist.model.stage import DataSet
from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.state import Response
from riaft_dist.selection.between_clusters import BetweenClusters, ClusterForest, ClusterRegression
from riaft_dist.selection.multipliers import Multipliers
from riaft_dist.selection.null import MEASURES, VIP
from riaft_dist.selection.score_test import ScoreTest
from riaft_dist.selection.stage import SelectionStage

_KEPT_BYTES = 256 * 2**20  # of shuffled codes, which every imputation needs again


class ConditionalFits:
    """The fits of the conditional null: the real outcome, on the real columns and their decoys."""

    def __init__(self, stage: SelectionStage, schedule: Schedule) -> None:
        assert stage.decoys
        self.stage, self.decoys, self.schedule = stage, stage.decoys, schedule
        self.rules = stage.rules.repeating(self.decoys.sources)
        self._shuffled: dict[int, Array] = {}
        self._chain: Chain | None = None
        self._imputed: tuple[DataSet, Array, Array] | None = None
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
        if self._imputed is None or self._imputed[0] is not data:
            sources = self.decoys.sources
            columns, rows = np.nonzero(stage.missing[data.rows].T[sources])
            self._imputed = (
                data,
                columns * data.rows.size + rows,
                data.codes[sources[columns], rows],
            )
        _, places, filled = self._imputed
        codes = shuffled.take(data.rows, axis=1)
        codes.put(places, filled)
        return codes


class PermutationFitter(Imputer[SelectionStage]):
    """Fits a data set's permutations. It keeps its masks while the data set stays the same."""

    def __init__(self, stage: SelectionStage) -> None:
        super().__init__(stage)
        self._chain: tuple[DataSet, Chain] | None = None
        self._between: BetweenClusters | None = None
        self._conditional = ConditionalFits(stage, stage.schedule) if stage.decoys else None
        with self.timings.measure("kernels"):
            load_kernels()

    def importance(self, number: int, filled: Array, permutations: Iterable[int]) -> Array:
        """Fit each permutation, the observed one included: as `accumulate` takes them."""
        data = self.data_set(number, filled)
        with self.timings.measure("chains"):
            return np.array([self._importance(data, p) for p in permutations])

    def _importance(self, data: DataSet, permutation: int) -> Array:
        stage = self.stage
        if self._conditional:
            found = self._conditional.importance(data, self._response(data.rows), permutation)
        else:
            response = self._response(stage.outcome_rows(data, permutation))
            rngs = (stage.chain_stream(data, permutation, c) for c in range(stage.fits.chains))
            found = self._chain_for(data).importance(response, stage.schedule, rngs)
            found = found[:, : len(stage.cohort.names)]
        if stage.between.any():
            if not self._between or self._between.data is not data:
                kind = ClusterRegression if self._conditional else ClusterForest
                self._between = kind(stage, data, self._response(data.rows), stage.schedule)
            self._between.fill_in(found, permutation)
        return found

    def _response(self, rows: Array) -> Response:
        return make_response(self.stage.outcome.among(rows), self.stage.prior)

    def _chain_for(self, data: DataSet) -> Chain:
        if self._chain is None or self._chain[0] is not data:
            self._chain = None  # free the old masks first
            stage = self.stage
            design = make_design(stage.rules, data.codes, stage.cohort.cluster_sizes(data.rows))
            self._chain = data, Chain(design, stage.prior, stage.fits.trees)
        return self._chain[1]


class ScoreFitter(Imputer[SelectionStage]):
    """Makes the score tests of a data set. Its regression and its forests serve all of them."""

    def __init__(self, stage: SelectionStage) -> None:
        super().__init__(stage)
        self._test: ScoreTest | None = None
        rng = stream(stage.plan.settings.seed, Purpose.PERMUTE)
        self._multipliers = Multipliers(stage.cohort.size, stage.n_draws, rng)
        with self.timings.measure("kernels"):
            load_kernels()

    def statistics(self, number: int, filled: Array, hypotheses: Iterable[int]) -> Array:
        """Test those hypotheses: (hypotheses, 2 + draws), as `accumulate` takes them.

        Each row has the share of the forests' splits, the observed statistic, and its null.
        """
        data = self.data_set(number, filled)
        if self._test is None or self._test.data is not data:
            self._test = None  # free its memory first
            with self.timings.measure("chains"):
                self._test = ScoreTest(self.stage, data, self._multipliers)
        test = self._test
        tested = [self.stage.hypotheses[hypothesis] for hypothesis in hypotheses]
        with self.timings.measure("tests"):
            rows = [
                np.append(test.forests.vip[list(own)].sum(), test.statistics(own)) for own in tested
            ]
        return np.array(rows, "f4")
