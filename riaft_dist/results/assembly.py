"""Turns what the stages return into a run's findings."""

import numpy as np

from riaft_dist.base.settings import Settings
from riaft_dist.base.text import TEXT
from riaft_dist.data.cohort import Cohort
from riaft_dist.methods.diagnostics.survival import at_risk_until, curves_by_arm, time_grid
from riaft_dist.results.causes import cause_rates
from riaft_dist.results.characteristics import characteristics
from riaft_dist.results.details import Details
from riaft_dist.results.diagnosis import diagnose, model_curves
from riaft_dist.results.findings import Findings
from riaft_dist.results.fitted import EffectsFit, Fitted, SensitivityFit
from riaft_dist.results.saved_model import saved_model
from riaft_dist.results.slopes import slope_contrasts
from riaft_dist.results.summary import AnalysisSummary, PosteriorMeans
from riaft_dist.results.tables import tables_of
from riaft_dist.results.tables.dependence import dependence_record
from riaft_dist.results.tables.subgroups import subgroup_records
from riaft_dist.results.tables.tipping_points import tipping_records
from riaft_dist.survival.cox import cluster_use


def describe_data(cohort: Cohort, settings: Settings, name: str) -> Details:
    """Compute the details that need no fit, which can be done while the workers start."""
    origin = settings.landmark or 0.0
    times = time_grid(cohort, settings.horizon, origin)
    survival, *incidences = curves_by_arm(cohort, times, origin)
    return Details(name, characteristics(cohort), survival, incidences=incidences)


def assemble(fitted: Fitted, summary: AnalysisSummary, details: Details) -> Findings:
    """Make the tables, the details and the saved model, and add to the summary."""
    tables = {
        table.name: table.make(fitted).astype(dict.fromkeys(table.text_columns, TEXT))
        for table in tables_of(summary)
    }
    findings = Findings(summary, tables, details)
    if selection := fitted.selection:
        table = tables["selection"]
        summary.selected = list(table.variable[table.selected])
        names = np.array(fitted.cohort.names)
        summary.tested_between_clusters = names[selection.stage.between].tolist()
        details.null_band = selection.band
    if fitted.dependence:
        summary.dependence = dependence_record(fitted.dependence, fitted.cohort.outcome.kind)
    if fitted.targeting:
        summary.targeting = fitted.targeting
    if fitted.effects:
        _add_effects(findings, fitted.effects, fitted.sensitivity)
    if fitted.sensitivity:
        summary.tipping_points = tipping_records(tables["tipping_points"], fitted.sensitivity.grids)
    return findings


def _add_effects(findings: Findings, fit: EffectsFit, refits: SensitivityFit | None) -> None:
    summary, details, cohort = findings.summary, findings.details, fit.stage.cohort
    summary.subgroups = subgroup_records(fit)
    takes_visits = fit.stage.transformation or not cohort.outcome.kind.is_ordinary
    summary.posterior = PosteriorMeans(
        adjusted_for=list(cohort.names),
        draws=fit.draws.size,
        imputations=fit.stage.plan.imputations,
        monte_carlo_error=fit.averages.monte_carlo_error,
        sigma=float(fit.draws.sigma.mean()),
        cluster_sd=float(fit.draws.cluster_sd.mean()) if cohort.cluster_labels else None,
        visits=cohort.outcome.visits().tolist() if takes_visits else [],
    )
    if cohort.cluster_labels:
        summary.cox_clusters = cluster_use(cohort.cluster, cohort.arm)
    if fit.slope_sums is not None:
        summary.slopes = [slope for slope, _ in slope_contrasts(fit)]
    curves = model_curves(fit)
    details.fitted, details.overlap = curves[0], fit.overlap
    details.at_risk = at_risk_until(cohort, summary.settings.horizon or 0, fit.stage.origin)
    if summary.settings.competing:
        details.fitted_incidences, summary.cause_rates = curves[1:], cause_rates(fit)
    assert details.kaplan_meier
    summary.diagnostics = diagnose(fit, refits, [details.kaplan_meier, *details.incidences])
    summary.warnings += summary.diagnostics.warnings
    findings.model = saved_model(fit, summary.subgroups)
