"""Runs every check on the effects stage."""

from collections.abc import Sequence

from riaft_dist.base.errors import listing
from riaft_dist.base.types import Array
from riaft_dist.fitting.refits import refit_size
from riaft_dist.methods.diagnostics.convergence import Mixing, convergence
from riaft_dist.methods.diagnostics.correction import judge_agreement, judge_weights
from riaft_dist.methods.diagnostics.crowding import crowding
from riaft_dist.methods.diagnostics.fitted_curves import fitted_curves
from riaft_dist.methods.diagnostics.overlap import judge_overlap
from riaft_dist.methods.diagnostics.survival import Curves, calibration
from riaft_dist.methods.effects.pooling import ATE
from riaft_dist.results.fitted import EffectsFit, SensitivityFit
from riaft_dist.results.summary import Diagnostics
from riaft_dist.results.tables.draws import named_traces
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import LOG_TIME


def diagnose(
    fit: EffectsFit, refits: SensitivityFit | None, observed: Sequence[Curves]
) -> Diagnostics:
    arms, means = fit.stage.cohort.arm_labels, fit.posterior.traces.first_scale
    settings = fit.stage.plan.settings
    warnings: list[str] = []
    # Sigma trades slowly with the slopes of the time transformation.
    excused = ["sigma"] if fit.stage.transformation else []
    found = Diagnostics(
        convergence=convergence(named_traces(fit), warnings, excused),
        calibration=calibration(
            arms, observed, model_curves(fit), warnings, OutcomeKind.of(settings).estimator
        ),
        overlap=judge_overlap(arms, fit.overlap, warnings),
        crowding=crowding((means[a] - means[b] for a, b in fit.stage.pairs), warnings),
        warnings=warnings,
    )
    if fit.stage.is_corrected:
        model, corrected = fit.averages.model_draws[:, ATE], fit.averages.points[:, ATE]
        found.weights = judge_weights(arms, fit.means.weighting.mean(axis=-1), found.warnings)
        scales = OutcomeKind.of(settings).curve_scales
        found.agreement = judge_agreement(fit.pair_labels, scales, model, corrected, found.warnings)
    if refits:
        found.refits = _mixing_of_refits(fit, refits, found.warnings)
    return found


def _mixing_of_refits(fit: EffectsFit, refits: SensitivityFit, warnings: list[str]) -> list[Mixing]:
    """Judge each scenario by its worst pair on log time, from which tipping points are read.

    Each chain has its own propensities and strengths, so only its two halves are compared.
    """
    rows = []
    for name, means in refits.means.items():
        chains = fit.stage.plan.imputations * refit_size(fit.stage, refits.scenarios[name]).chains
        log_time = means[:, LOG_TIME].reshape(len(means), chains, 1, -1)
        traces = {f"{a}-{b}": log_time[a] - log_time[b] for a, b in fit.stage.pairs}
        if pairs := convergence(traces, []):
            worst = min(pairs, key=lambda row: (row.mixed, row.ess))
            rows.append(worst.model_copy(update={"quantity": name}))
    if poor := [row.quantity for row in rows if not row.mixed]:
        warnings.append(
            f"The refits have not mixed well on log time under {listing(poor, 4)}, so the tipping "
            "points are rough. Raise --burn-in and --draws, and see whether they move."
        )
    return rows


def model_curves(fit: EffectsFit) -> Array:
    """Give the model's survival, and any incidences, among those who were given each arm."""
    return fitted_curves(fit.effects.curves, fit.stage.cohort.arm, fit.stage.outcome)
