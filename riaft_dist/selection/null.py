"""The null distribution, accumulated over imputations, and the decision that follows from it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.selection.features import Group
from riaft_dist.selection.thresholds import (
    STEP_DOWN,
    Assessment,
    NullBand,
    assess,
    local_p_values,
    null_band,
)

if TYPE_CHECKING:
    from riaft_dist.base.settings import Settings

MEASURES = ("contribution", "vip")  # in the order in which a chain returns them
CONTRIBUTION, VIP = range(len(MEASURES))
OBSERVED = 0  # the permutation that leaves every outcome with its patient
_ROOT = 2  # of a contribution, which is a mean square


class Procedure(NamedTuple):
    """The settings that turn importances into a selection."""

    importance: str
    threshold: str
    alpha: float
    decision: str
    pi: float
    control: str = "fwer"
    null: str = "outcome"
    groups: tuple[Group, ...] = ()  # they are tested after the variables
    alike: tuple[int, ...] = ()  # the variables and groups that have decoys
    rivals: tuple[int, ...] = ()  # those that share real signal with their decoys
    kept: tuple[int, ...] = ()  # the variables that are selected in any case

    @property
    def rule(self) -> str:
        """The threshold. Score statistics are standardised already, and their max-t steps down."""
        return (
            STEP_DOWN if (self.importance, self.threshold) == ("score", "max-t") else self.threshold
        )

    @property
    def root(self) -> int:
        """The root of the importance that is standardised."""
        return _ROOT if (self.null, self.importance) == ("conditional", "contribution") else 1

    def importances(self, fits: Array, measure: str) -> Array:
        """Take a measure from some fits, as (1 + permutations, hypotheses), the observed first.

        The conditional null's have a second axis, for the real columns and their decoys. Every one
        of those fits has the real columns, so their mean is what is observed.
        """
        if self.importance == "score":
            return (fits[:, :1] if measure == "vip" else fits[:, 1:]).T.astype(float)
        own = fits[..., MEASURES.index(measure), :]
        if self.null != "conditional":
            return own
        real, decoys, rivals = own[:, 0], own[1:, 1].copy(), list(self.rivals)
        roots = (side[:, rivals] ** (1 / self.root) for side in (real[1:], decoys))
        decoys[:, rivals] = _as_if_unrivalled(*roots) ** self.root
        return np.vstack([real.mean(axis=0), decoys])

    def assess(self, importance: Array) -> Assessment:
        """Test each variable and group. A group passes for its members unless one of them does."""
        roots = importance ** (1 / self.root)
        family, alike = self._family(importance.shape[1])
        found = Assessment(local_p_values(roots), *np.full((3, family.size), np.nan))
        found = found._replace(passed=~family)
        if family.any():
            tested = assess(roots[:, family], self.rule, self.alpha, self.control, alike)
            for whole, part in zip(found, tested, strict=True):
                whole[family] = part
        alone = found.passed.copy()
        for place, group in enumerate(self.groups, alone.size - len(self.groups)):
            found.passed[place] = alone[place] and not alone[list(group)].any()
            found.passed[list(group)] |= found.passed[place]
        return found

    def band(self, importance: Array) -> NullBand:
        """Find the variables' bands. A kept one has no limit to exceed."""
        roots = importance ** (1 / self.root)
        family, alike = self._family(importance.shape[1])
        band = np.vstack(
            [np.quantile(roots[1:], [0.05, 0.95], axis=0), np.full(family.size, np.nan)]
        )
        if family.any():
            band[:, family] = null_band(roots[:, family], self.rule, self.alpha, alike)
        return NullBand._make(band[:, : -len(self.groups) or None] ** self.root)

    def _family(self, count: int) -> tuple[Array, tuple[int, ...]]:
        """Mark the hypotheses that share the error rate, and find the `alike` among them."""
        family = ~np.isin(np.arange(count), self.kept)
        alike = np.isin(np.flatnonzero(family), self.alike)
        return family, tuple(np.flatnonzero(alike).tolist())


class Null(NamedTuple):
    """The fits of all imputations so far, and what each imputation alone would say."""

    total: Array  # their sum
    alone: tuple[Assessment, ...]
    band_total: NullBand  # summed over imputations

    @property
    def mean(self) -> Array:
        return self.total / len(self.alone)


class Decision(NamedTuple):
    """The columns of selection.csv, in the order of the covariates."""

    importance: Array
    vip: Array
    p_value: Array
    p_adjusted: Array
    frequency: Array
    selected: Array
    q_value: Array
    group_p_adjusted: Array  # NaN for a variable that is in no group
    as_group: Array  # whether it is selected only with its group


def _as_if_unrivalled(real: Array, decoys: Array) -> Array:
    """Add to each decoy's importance what it took from the real column in its own fit.

    Where the two share signal, a good decoy gains only part of it, since it always has the real
    column for a rival. The real column's mean is against ordinary decoys, and would win too often.
    """
    apart = decoys - decoys.mean(axis=0)
    taken = -(real * apart).sum(axis=0) / (apart**2).sum(axis=0).clip(1e-300)
    return np.asarray((decoys + taken.clip(0, 1) * apart).clip(0))


def procedure_of(
    settings: "Settings",
    groups: Sequence[Group] = (),
    alike: Sequence[int] = (),
    rivals: Sequence[int] = (),
    kept: Sequence[int] = (),
) -> Procedure:
    given = {name: getattr(settings, name, None) for name in Procedure._fields}
    given |= {"groups": tuple(groups), "alike": tuple(alike), "rivals": tuple(rivals)}
    given["kept"] = tuple(kept)
    return Procedure(**{name: value for name, value in given.items() if value is not None})


def accumulate(procedure: Procedure, null: Null | None, fits: Array) -> Null:
    """Add one imputation's fits, (1 + permutations, measures, hypotheses), to the null."""
    importance = procedure.importances(fits, procedure.importance)
    alone, band = procedure.assess(importance), procedure.band(importance)
    if null is None:
        return Null(fits, (alone,), band)
    band_total = NullBand._make(np.add(null.band_total, band))
    return Null(null.total + fits, (*null.alone, alone), band_total)


def band_of(procedure: Procedure, null: Null) -> NullBand:
    """Compute the band of the pooled test; for a vote, the mean of the imputations' own."""
    if procedure.decision == "vote":
        return NullBand._make(np.divide(null.band_total, len(null.alone)))
    return procedure.band(procedure.importances(null.mean, procedure.importance))


def decide(procedure: Procedure, null: Null) -> Decision:
    """Select the variables, by one test of the mean importance or by the imputations' vote."""
    importance = procedure.importances(null.mean, procedure.importance)
    frequency = np.mean([alone.passed for alone in null.alone], axis=0)
    if procedure.decision == "pooled":
        found = procedure.assess(importance)
    else:
        medians = Assessment._make(np.median(null.alone, axis=0))
        found = medians._replace(passed=wins_vote(frequency, procedure.pi))
    count = frequency.size - len(procedure.groups)
    of_group, as_group = np.full(count, np.nan), np.zeros(count, bool)
    for place, group in enumerate(procedure.groups, count):
        of_group[list(group)], as_group[list(group)] = found.p_adjusted[place], found.passed[place]
    return Decision(
        importance=importance[OBSERVED, :count],
        vip=procedure.importances(null.mean, "vip")[OBSERVED, :count],
        p_value=found.p_value[:count],
        p_adjusted=found.p_adjusted[:count],
        frequency=frequency[:count],
        selected=found.passed[:count],
        q_value=found.q_value[:count],
        group_p_adjusted=of_group,
        as_group=as_group,
    )


def wins_vote(frequency: Array, pi: float) -> Array:
    """Make the paper's decision: select what passes in at least the share π of the imputations."""
    return frequency >= pi - 1e-12
