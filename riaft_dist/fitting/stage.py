"""What the fits of a stage share, and how their data sets and outcomes follow from the seed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from riaft_dist.base.streams import Purpose, resample, stream
from riaft_dist.base.types import Array
from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.imputation import impute
from riaft_dist.fitting.decoys import Decoys, make_decoys
from riaft_dist.fitting.plan import Fits, Plan
from riaft_dist.methods.effects.averages import curve_times
from riaft_dist.methods.effects.pooling import Pair, arm_pairs
from riaft_dist.methods.selection.groups import Group
from riaft_dist.methods.selection.null import OBSERVED, Procedure, procedure_of
from riaft_dist.methods.selection.permutations import (
    permutation_strata,
    permute_within,
    tests_between,
)
from riaft_dist.methods.subgroups.planned import Division, divisions_of
from riaft_dist.sampler.flexible.basis import Basis, make_basis
from riaft_dist.sampler.flexible.time_transformation import (
    TimeTransformation,
    make_time_transformation,
)
from riaft_dist.sampler.form import ModelForm, SlopeBasis, make_slope_basis
from riaft_dist.sampler.priors import Prior, default_prior
from riaft_dist.sampler.rules import ORDERED, Rules, make_rules
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.outcome import Outcome

_BATCH_COST = 4e9  # sweeps × trees × rows: about half a second
_FEWEST_BATCHES = 16
_BLOCK_CELLS = 2048  # patients × arms whose draws are in memory at once


class DataSet(NamedTuple):
    """One imputation. Codes are (variables, patients); the arm, if any, is the last variable."""

    number: int
    rows: Array  # the patients that are fitted, sorted by cluster
    codes: Array  # of those rows
    cohort_codes: Array | None  # of the cohort's own rows, where effects need them


@dataclass(frozen=True)
class Stage:
    """What all fits of the selection, or of the effects, share.

    Rules and prior come from the cohort, so that all imputations and permutations share them.
    """

    purpose: Purpose
    plan: Plan
    fits: Fits
    cohort: Cohort
    rules: Rules

    @cached_property
    def strata(self) -> Array:
        settings = self.plan.settings
        within = settings.permute == "within-cluster"
        strata = permutation_strata(self.cohort, within, by_entry=settings.null == "outcome")
        return strata.astype(np.min_scalar_type(strata.max()))  # short integers sort by radix

    @property
    def pairs(self) -> list[Pair]:
        arms = self.cohort.arm_labels
        return arm_pairs(len(arms), arms.index(str(self.plan.settings.reference)))

    @property
    def batch_size(self) -> float:
        """How many selection fits make one call."""
        fits, total = self.fits, self.plan.imputations * (self.plan.settings.permutations + 1)
        cost = fits.chains * (fits.burn_in + fits.draws) * fits.trees * max(self.cohort.size, 1000)
        return min(_BATCH_COST / cost, total / _FEWEST_BATCHES)

    @property
    def blocks(self) -> list[slice]:
        """The patients, in the groups whose draws are turned into effects together."""
        size = max(64, _BLOCK_CELLS // len(self.cohort.arm_labels) // 64 * 64)
        return [slice(start, start + size) for start in range(0, self.cohort.size, size)]

    @cached_property
    def gaps(self) -> Array:
        """Which values are missing: (patients, variables)."""
        return np.isnan(_predictors(self.purpose, self.cohort, self.cohort.values))

    @cached_property
    def incomplete(self) -> bool:
        return bool(self.gaps.any())

    @cached_property
    def observed_codes(self) -> Array:
        """The cohort's codes, (variables, patients), with an arbitrary code in the gaps."""
        values = _predictors(self.purpose, self.cohort, np.nan_to_num(self.cohort.values))
        return self.rules.encode(values)

    @cached_property
    def basis(self) -> Basis | None:
        """The flexible model's basis, or None for the plain model, which selection always uses."""
        if not self._for_effects or self.plan.settings.model == "plain":
            return None
        counts = list(map(self._counts, range(self.rules.kinds.size)))
        return make_basis(counts, list(self.rules.kinds == ORDERED), self.prior.centre)

    @cached_property
    def slopes(self) -> SlopeBasis | None:
        settings, cohort = self.plan.settings, self.cohort
        if not (self._for_effects and settings.random_slopes):
            return None
        named = [j for j, name in enumerate(cohort.names) if name in settings.slope_covariates]
        n_levels = {j: len(cohort.levels[j]) for j in named}
        n_levels[len(cohort.names)] = len(cohort.arm_labels)
        return make_slope_basis({j: self._counts(j) for j in n_levels}, n_levels)

    @cached_property
    def form(self) -> ModelForm:
        form = ModelForm(
            self.rules, len(self.cohort.arm_labels), self.basis, self.slopes, self.transformation
        )
        if len(self.priors) == 1:
            return form
        competing = form._replace(
            basis=self.basis and self.basis._replace(centre=self.priors[1].centre),
            transformation=self._transformation(1),
        )
        return form._replace(competing=competing)

    @cached_property
    def priors(self) -> list[Prior]:
        """The prior of each cause's hazard."""
        rough = self.cohort.outcome.for_priors(self.outcome)
        return [default_prior(outcome, self.fits.trees) for outcome in rough]

    @property
    def prior(self) -> Prior:
        return self.priors[0]

    @property
    def scales(self) -> tuple[str, ...]:
        return OutcomeKind.of(self.plan.settings).scales

    @cached_property
    def transformation(self) -> TimeTransformation | None:
        """The knots of the flexible model's clocks, and the visits."""
        return self._transformation(0)

    def _transformation(self, cause: int) -> TimeTransformation | None:
        if not self.basis:
            return None
        recorded = self.cohort.outcome
        transformation = make_time_transformation(recorded.for_priors(self.outcome)[cause])
        return transformation._replace(visits=recorded.step_times())

    @cached_property
    def outcome(self) -> Outcome:
        """The cohort's outcome as the model takes it.

        The selection models the event's own hazard, in the time since each patient's entry.
        """
        if self._for_effects:
            return self.cohort.outcome.for_effects(self.origin, self.plan.settings.model != "plain")
        return self.cohort.outcome.for_selection()

    @property
    def origin(self) -> float:
        """The time from which the model of effects counts its own."""
        return self.plan.settings.landmark or 0.0

    @property
    def horizon(self) -> float:
        """The horizon, in the model's time."""
        return (self.plan.settings.horizon or 0.0) - self.origin

    @cached_property
    def curve_times(self) -> Array:
        """The model's times at which mean outcomes are reported. The last is the horizon."""
        visits = self.transformation.visits if self.transformation else np.empty(0)
        return curve_times(self.horizon, visits, self.cohort.outcome.zero)

    @property
    def is_corrected(self) -> bool:
        """Whether average effects are doubly robust. The plain model's are the paper's."""
        return self.basis is not None

    @cached_property
    def divisions(self) -> list[Division]:
        """The planned subgroups."""
        return divisions_of(self.cohort, self.plan.settings)

    @cached_property
    def between(self) -> Array:
        """Which covariates are tested by permuting whole clusters."""
        return cluster_level(self.cohort) & tests_between(self.plan.settings)

    @cached_property
    def decoys(self) -> Decoys | None:
        """The shuffles of the conditional null, or None where the outcome is permuted."""
        settings = self.plan.settings
        if self._for_effects or settings.null != "conditional":
            return None
        numeric, known = list(self.rules.kinds == ORDERED), ~self.gaps.T
        codes, strata = self.observed_codes, self.strata
        return make_decoys(codes, known, numeric, self.between, strata, settings.seed)

    @property
    def groups(self) -> list[Group]:
        """The groups of covariates that are also tested as a whole."""
        return self.decoys.groups if self.decoys else []

    @property
    def procedure(self) -> Procedure:
        """How the selection's fits become a decision."""
        shuffles = self.decoys.shuffles if self.decoys else {}
        rivals = [hypothesis for hypothesis, shuffle in shuffles.items() if shuffle.stands_in]
        return procedure_of(self.plan.settings, self.groups, list(shuffles), rivals)

    def impute(self, number: int) -> Array:
        """Impute a data set, and return only the codes that fill its gaps, row by row.

        They are all that travels between processes.
        """
        settings, cohort = self.plan.settings, self.cohort
        if not cohort.incomplete:
            return np.empty(0, np.uint16)
        _, rows, training = self._layout(number)
        see_outcome = self._for_effects or settings.selection_imputer == "outcome"
        rng = stream(settings.seed, Purpose.IMPUTE, self.purpose, number)
        values = impute(cohort, rows, training, see_outcome, rng)
        values = _predictors(self.purpose, cohort, values, rows)
        return self.rules.encode(values).T[self.gaps[rows]]

    def data_set(self, number: int, filled: Array) -> DataSet:
        fitted, rows, _ = self._layout(number)
        codes = self.observed_codes.take(rows, axis=1)
        codes.T[self.gaps[rows]] = filled
        own = np.ascontiguousarray(codes[:, -self.cohort.size :]) if self._for_effects else None
        return DataSet(number, fitted, np.ascontiguousarray(codes[:, : fitted.size]), own)

    def outcome_rows(self, data: DataSet, permutation: int) -> Array:
        """Whose outcome each fitted row takes. Permutation 0 is the observed data.

        A pooled test permutes the patients, alike in every data set, so that the copies of a
        patient in a resample keep a common outcome. A vote permutes each data set by itself.
        """
        settings = self.plan.settings
        if permutation == OBSERVED:
            return data.rows
        if settings.decision == "pooled":
            rng = stream(settings.seed, Purpose.PERMUTE, permutation)
            return np.asarray(permute_within(self.strata, rng)[data.rows])
        rng = stream(settings.seed, Purpose.PERMUTE, permutation, data.number)
        return np.asarray(data.rows[permute_within(self.strata[data.rows], rng)])

    def chain_stream(self, data: DataSet, permutation: int, chain: int) -> Generator:
        return stream(self.plan.settings.seed, self.purpose, data.number, permutation, chain)

    def _counts(self, variable: int) -> Array:
        return np.bincount(self.observed_codes[variable][~self.gaps[:, variable]])

    @property
    def _for_effects(self) -> bool:
        return self.purpose == Purpose.EFFECTS_CHAIN

    def _layout(self, number: int) -> tuple[Array, Array, Array]:
        """The patients that are fitted, those imputed, and which of the latter teach the imputer.

        The imputed ones begin with the fitted ones. For effects they end with the cohort itself.
        """
        settings, size = self.plan.settings, self.cohort.size
        everyone = drawn = np.arange(size)
        if self.plan.imputations > 1:  # one resample alone would add noise, and nothing else
            drawn = resample(settings.seed, number, size)
        if (settings.effects_rows if self._for_effects else settings.selection_rows) == "original":
            return everyone, everyone, drawn if self._for_effects else everyone
        return drawn, np.concatenate([drawn, everyone]) if self._for_effects else drawn, everyone


def make_stage(purpose: Purpose, plan: Plan, fits: Fits, cohort: Cohort) -> Stage:
    n_levels = cohort.n_levels
    if _entry_is_predictor(purpose, cohort):
        n_levels.append(0)
    if cohort.arm_labels:
        n_levels.append(len(cohort.arm_labels))
    rules = make_rules(_predictors(purpose, cohort, cohort.values), n_levels)
    return Stage(purpose, plan, fits, cohort, rules)


def _entry_is_predictor(purpose: Purpose, cohort: Cohort) -> bool:
    return purpose != Purpose.EFFECTS_CHAIN and bool(np.ptp(cohort.outcome.entries))


def _predictors(
    purpose: Purpose, cohort: Cohort, values: Array, rows: Array | slice = slice(None)
) -> Array:
    """Add to the rows' covariates what is never tested: in a selection the entry, and the arm."""
    more = [cohort.outcome.entries[rows]] if _entry_is_predictor(purpose, cohort) else []
    more += [cohort.arm[rows]] if cohort.arm_labels else []
    return np.column_stack([values, *more]) if more else values
