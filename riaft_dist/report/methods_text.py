"""The report's paragraph on the methods that were really used, ready for a manuscript."""

from riaft_dist.base.errors import counted
from riaft_dist.fitting.plan import Fits
from riaft_dist.report.prose import in_words
from riaft_dist.results.formatting import POPULATION, landmark_sentence, scale_names, time_name
from riaft_dist.results.summary import AnalysisSummary

CITATION = (
    "Hu L (2023). A new method for clustered survival data: Estimation of treatment effect "
    "heterogeneity and variable selection."
)
_THRESHOLDS = {
    "max-t": "the max-t threshold, which adjusts for testing all variables",
    "local": "each variable's own null (the local threshold)",
    "global-max": "the global-max threshold",
    "global-se": "the global-SE threshold",
}
_FLEXIBLE = (
    "Beside the trees, this model had shrunken smooth terms for each covariate, shared and by arm, "
    "products of two covariates, and unshrunken terms for the linear propensity score and for each "
    "cluster's share of each arm.",
    "Its errors were a mixture of normals whose spread could vary with the covariates and the arm, "
    "and each arm had a monotone transformation of time, so that effects could change over time.",
)
_CORRECTION = (
    "Average effects on {} were made doubly robust by correcting each draw with "
    "augmented inverse-probability weights under the Bayesian bootstrap (after Yiu, Fong, Holmes "
    "and Rousseau 2025), from ridge logistic models of the arm, with trees where those "
    "predicted better, and {} in each arm."
)


def methods(summary: AnalysisSummary) -> str:
    settings, fits = summary.settings, summary.fits
    assert settings.bootstraps
    intercept = f"a random intercept for {settings.cluster}" if summary.clusters else ""
    errors = "" if settings.model == "flexible" else ", normal errors"
    sentences = [
        f"We modelled log {time_name(settings)}, with right censoring, "
        "by an accelerated failure time "
        f"model with Bayesian additive regression trees{errors} and "
        f"{intercept or 'no random intercept'} (riAFT-BART; Hu 2023), using riaft-dist "
        f"{summary.versions['riaft-dist']} with seed {settings.seed}."
    ]
    sentences += _outcome_methods(summary)
    if summary.missing:
        sentences.append(
            f"Missing covariates were imputed {counted(settings.bootstraps, 'time')} by chained "
            "random forests with predictive mean matching (miceforest)."
        )
    if "selection" in fits:
        sentences += _selection_methods(summary)
    if "effects" in fits:
        sentences += _effects_methods(summary)
    if summary.tipping_points:
        sentences.append(
            "For sensitivity to unmeasured confounding, we subtracted from each log time the bias "
            "that a confounding function and the propensity scores imply, and refitted (Hu, Ji, "
            "Ennis and Hogan 2022). Each chain had its own Bayesian-bootstrap draw of a "
            "multinomial logistic propensity model. Tipping points were interpolated on a grid."
        )
    return " ".join(sentences)


def _outcome_methods(summary: AnalysisSummary) -> list[str]:
    settings, sentences = summary.settings, []
    if settings.time_lower:
        sentences.append(
            f"Events were interval-censored, between {settings.time_lower} and that time."
        )
    if settings.competing and "selection" in summary.fits:
        sentences.append("Variables were selected for the event's cause-specific hazard.")
    if settings.competing and "effects" in summary.fits:
        sentences.append(
            f"The event and the competing events ({in_words(settings.competing)}) each had such a "
            "model of their cause-specific hazard, and the two were combined into cumulative "
            "incidences."
        )
    if settings.entry and "selection" in summary.fits:
        sentences.append(f"The selection modelled the time since {settings.entry}, given it.")
    if settings.entry and "effects" in summary.fits:
        sentences.append(
            f"For effects, the likelihood was left-truncated at {settings.entry}, by imputing the "
            f"patients who were never seen. {landmark_sentence(settings)}"
        )
    return sentences


def _size(fits: Fits) -> str:
    return (
        f"{counted(fits.trees, 'tree')} and {counted(fits.chains, 'chain')} of "
        f"{counted(fits.draws, 'draw')} after {fits.burn_in:,} of burn-in"
    )


def _selection_methods(summary: AnalysisSummary) -> list[str]:
    settings = summary.settings
    assert settings.importance and settings.threshold and settings.bootstraps
    measure = {"vip": "inclusion proportion"}.get(settings.importance, "contribution to the fit")
    within = settings.permute == "within-cluster" and summary.clusters
    conditional = settings.null == "conditional"
    null = f"{counted(settings.permutations, 'permutation')} of the outcome"
    if conditional:
        null = (
            f"that of {settings.permutations:,} conditional permutations of it (Berrett et al. "
            "2020), each fitted beside the real variables and drawn"
        )
    rule = _THRESHOLDS[settings.threshold]
    if settings.control == "fdr":
        rule = "Benjamini and Hochberg's rule for the false discovery rate"
    sentences = [
        f"For selection, each variable's {measure} was compared with {null} "
        f"{'within clusters' if within else 'among patients'}, by {rule}, at level "
        f"{settings.alpha:g}; each fit had normal errors, {_size(summary.fits['selection'])}."
    ]
    if conditional:
        sentences.append("Variables that correlated at 0.75 or more were also tested as groups.")
    if summary.tested_between_clusters:
        sentences.append(
            "Covariates that are constant within clusters "
            f"({in_words(summary.tested_between_clusters)}) were tested by how far they explain "
            "the clusters' effects, against permutations between whole clusters."
        )
    if summary.missing:
        sees = "with" if settings.selection_imputer == "outcome" else "without"
        resampled = settings.selection_rows == "resampled" and settings.bootstraps > 1
        decision = "importance was averaged over them"
        if settings.decision == "vote":
            share = f"{100 * float(settings.pi):g}%"
            decision = f"a variable was selected if it passed in at least {share} of them"
        sentences.append(
            f"The data sets were {'bootstrap resamples, ' if resampled else ''}imputed {sees} "
            f"the outcome, and {decision}."
        )
    return sentences


def _effects_methods(summary: AnalysisSummary) -> list[str]:
    settings, posterior = summary.settings, summary.posterior
    assert posterior and settings.treatment and settings.bootstraps
    which = "selected covariate" if settings.adjust == "selected" else "covariate"
    sentences = [
        f"Effects of {settings.treatment} were adjusted for "
        f"{counted(len(posterior.adjusted_for), which)}; each fit had "
        f"{_size(summary.fits['effects'])}."
    ]
    corrected = bool(summary.diagnostics and summary.diagnostics.weights)
    if corrected:
        sentences += _FLEXIBLE
        if posterior.visits:
            sentences.append("An event was taken to have happened since the visit before its time.")
    elif settings.model == "flexible":  # as the first revision of that model had it
        sentences.append(
            "Beside the trees, this model had shrunken smooth terms for each covariate, shared and "
            "by arm, and products of two covariates. Its errors were a mixture of normals, whose "
            "spread and whose chance of a late event could vary with the covariates and the arm."
        )
    if summary.slopes:
        varying = in_words([settings.treatment, *settings.slope_covariates])
        sentences.append(
            f"The effects of {varying} had normal random slopes by cluster, each standard "
            "deviation being zero or half-t a priori."
        )
    if summary.missing and settings.bootstraps > 1:
        rows = (
            "those resamples" if settings.effects_rows == "resampled" else "the original patients"
        )
        sentences.append(
            "Here the imputer saw the outcome and learned from bootstrap resamples, and the model "
            f"was fitted to {rows}."
        )
    scales = (
        "expected log time, and in survival probability and restricted mean survival time (RMST)"
    )
    which, absence = "survival and RMST", "a proportional hazards model of censoring"
    if settings.competing:
        scales = "each cumulative incidence, time lost to the event, and event-free survival"
        which = "all of these"
    if settings.competing or settings.entry or settings.time_lower:
        absence = "Poisson models of being under observation"
    return [
        *sentences,
        f"We report posterior means and central 95% intervals from {posterior.draws:,} pooled "
        f"draws, for differences in {scales} at {settings.horizon:g}.",
        *([_CORRECTION.format(which, absence)] if corrected else []),
        POPULATION if summary.clusters else "Averages are over the patients who were analysed.",
        f"Subgroups were sought by fitting random forests to the individual effects on "
        f"{scale_names(settings)[settings.subgroup_scale]} and condensing them with inTrees "
        "(Deng 2019); a split was kept where the posterior interval for the difference between "
        f"its sides excluded zero, at level {settings.alpha:g} shared among the pairs of arms.",
    ]
