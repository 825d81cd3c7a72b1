"""What the fits of a stage share, and how their data sets and outcomes follow from the seed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from riaft_dist.data.cohort import Cohort
from riaft_dist.data.imputation import impute
from riaft_dist.effects.pooling import Pair, arm_pairs
from riaft_dist.plan import Fits, Plan
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.priors import Prior, default_prior
from riaft_dist.sampler.rules import Rules, make_rules
from riaft_dist.sampler.state import Array
from riaft_dist.selection.permutations import permutation_strata, permute_within
from riaft_dist.streams import Purpose, stream


class DataSet(NamedTuple):
    """One imputation. Codes are (variables, patients); the arm, if any, is the last variable."""

    number: int
    rows: Array  # the patients that are fitted, sorted by cluster
    codes: Array  # of those rows
    cohort_codes: Array | None  # of the cohort's own rows, where effects need them


class Sample(NamedTuple):
    """What one chain of the effects stage gives."""

    draws: Draws  # its share of the pool
    trace: (
        Array  # (2 + arms, more draws): σ, the clusters' spread, and the mean of f under each arm
    )


@dataclass(frozen=True)
class Stage:
    """Rules and prior come from the cohort, so that all imputations and permutations share them."""

    purpose: Purpose
    plan: Plan
    fits: Fits
    cohort: Cohort
    rules: Rules
    prior: Prior

    @cached_property
    def strata(self) -> Array:
        strata = permutation_strata(self.cohort, self.plan.settings.permute == "within-cluster")
        return strata.astype(np.min_scalar_type(strata.max()))  # short integers sort by radix

    @property
    def pairs(self) -> list[Pair]:
        arms = self.cohort.arm_labels
        return arm_pairs(len(arms), arms.index(str(self.plan.settings.reference)))

    def data_set(self, number: int) -> DataSet:
        settings, size = self.plan.settings, self.cohort.size
        for_effects = self.purpose == Purpose.EFFECTS_CHAIN
        choice = settings.effects_rows if for_effects else settings.selection_rows
        everyone = resample = np.arange(size)
        if self.plan.imputations > 1:  # one resample alone would add noise, and nothing else
            rng = stream(settings.seed, Purpose.RESAMPLE, number)
            resample = np.sort(rng.integers(size, size=size))
        if choice == "original":
            codes = self._codes(number, everyone, resample if for_effects else everyone)
            return DataSet(number, everyone, codes, codes if for_effects else None)
        if not for_effects:
            return DataSet(number, resample, self._codes(number, resample, everyone), None)
        codes = self._codes(number, np.concatenate([resample, everyone]), everyone)
        return DataSet(number, resample, codes[:, :size].copy(), codes[:, size:].copy())

    def outcome_rows(self, data: DataSet, permutation: int) -> Array:
        """Whose outcome each fitted row takes. Permutation 0 is the observed data.

        A pooled test permutes the patients, alike in every data set, so that the copies of a
        patient in a resample keep a common outcome. A vote permutes each data set by itself.
        """
        settings = self.plan.settings
        if permutation == 0:
            return data.rows
        if settings.decision == "pooled":
            rng = stream(settings.seed, Purpose.PERMUTE, permutation)
            return np.asarray(permute_within(self.strata, rng)[data.rows])
        rng = stream(settings.seed, Purpose.PERMUTE, permutation, data.number)
        return np.asarray(data.rows[permute_within(self.strata[data.rows], rng)])

    def chain_stream(self, data: DataSet, permutation: int, chain: int) -> Generator:
        return stream(self.plan.settings.seed, self.purpose, data.number, permutation, chain)

    def _codes(self, number: int, rows: Array, training: Array) -> Array:
        settings, cohort = self.plan.settings, self.cohort
        if cohort.incomplete:
            see_outcome = (
                self.purpose == Purpose.EFFECTS_CHAIN or settings.selection_imputer == "outcome"
            )
            rng = stream(settings.seed, Purpose.IMPUTE, self.purpose, number)
            values = impute(cohort, rows, training, see_outcome, rng)
        else:
            values = cohort.values[rows]
        return self.rules.encode(_with_arm(cohort, values, rows))


def make_stage(purpose: Purpose, plan: Plan, fits: Fits, cohort: Cohort) -> Stage:
    n_levels = [len(levels) for levels in cohort.levels]
    n_levels += [len(cohort.arm_labels)] if cohort.arm_labels else []
    rules = make_rules(_with_arm(cohort, cohort.values, np.arange(cohort.size)), n_levels)
    prior = default_prior(np.log(cohort.time), cohort.event, fits.trees)
    return Stage(purpose, plan, fits, cohort, rules, prior)


def _with_arm(cohort: Cohort, values: Array, rows: Array) -> Array:
    return np.column_stack([values, cohort.arm[rows]]) if cohort.arm_labels else values
