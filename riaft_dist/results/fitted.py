"""What the stages of a run return. Every table and summary entry is made from this."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.fitting.familiar import Row
from riaft_dist.fitting.samples import Traces
from riaft_dist.fitting.stage import Stage
from riaft_dist.methods.confounding.scenarios import Scenario
from riaft_dist.methods.copula import Copula
from riaft_dist.methods.dependence import Profile
from riaft_dist.methods.diagnostics.overlap import Overlap
from riaft_dist.methods.effects.averages import ArmMeans
from riaft_dist.methods.effects.pooling import Block, NodeSums
from riaft_dist.methods.selection.null import Decision
from riaft_dist.methods.selection.thresholds import NullBand
from riaft_dist.methods.subgroups.search import Candidate
from riaft_dist.results.averages import Averages
from riaft_dist.results.summary import Targeting
from riaft_dist.sampler.draws import Draws, join_draws


class SelectionFit(NamedTuple):
    stage: Stage
    decision: Decision
    band: NullBand

    @property
    def selected(self) -> list[str]:
        """The selected variables, the most important first."""
        order = np.argsort(-self.decision.importance, kind="stable")
        return [self.stage.cohort.names[j] for j in order if self.decision.selected[j]]


class Posterior(NamedTuple):
    """The draws of the effects stage. Each list has an entry for each imputation."""

    stage: Stage
    filled: list[Array]  # the codes that fill the gaps
    draws: list[Draws]
    traces: Traces


@dataclass
class EffectsFit:
    """A posterior, and what the actors reduced it to. Lists have an entry for each pair of arms."""

    posterior: Posterior
    effects: Block
    means: ArmMeans
    candidates: list[Candidate]
    node_sums: list[NodeSums]
    overlap: Overlap
    copula: Copula
    familiar: list[Row]
    slope_sums: Array | None  # as `Reducer.slope_sums` gives them

    @property
    def stage(self) -> Stage:
        return self.posterior.stage

    @property
    def pair_labels(self) -> list[tuple[str, str]]:
        """Each pair's treatment and reference."""
        arms = self.stage.cohort.arm_labels
        return [(arms[treatment], arms[reference]) for treatment, reference in self.stage.pairs]

    @cached_property
    def draws(self) -> Draws:
        """The draws of all imputations together."""
        return join_draws(self.posterior.draws)

    @cached_property
    def averages(self) -> Averages:
        return Averages(self.stage, self.effects.totals, self.means)


class DependenceFit(NamedTuple):
    horizon: float
    profiles: list[Profile]  # of the selected variables, the most important first


class SensitivityFit(NamedTuple):
    scenarios: dict[str, Scenario]
    grids: dict[str, list[str]]  # by arm: the scenarios from which its tipping points are read
    means: dict[str, Array]  # (arms, scales, draws), for each scenario that needed a refit


@dataclass
class Fitted:
    """The cohort and what each stage found. A stage that did not run is None."""

    cohort: Cohort
    selection: SelectionFit | None = None
    effects: EffectsFit | None = None
    dependence: DependenceFit | None = None
    targeting: Targeting | None = None
    sensitivity: SensitivityFit | None = None
    identifiers: pd.Series | None = None  # by data row
