"""The report's sentences: the findings in plain words, and the methods that were really used."""

from collections.abc import Sequence
from typing import Any

from riaft_dist.diagnostics.convergence import effects_mixed
from riaft_dist.errors import counted
from riaft_dist.results.result import Result
from riaft_dist.results.robustness import ratios
from riaft_dist.results.text import interval, scale_names, time_name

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


def in_words(names: Sequence[str], limit: int = 20) -> str:
    if len(names) > limit:
        names = [*names[:limit], f"{len(names) - limit} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def selection_finding(result: Result) -> str:
    total = len(result.summary["covariates"])
    if not result.selected:
        return f"Of {counted(total, 'variable')}, none predicts the outcome more than chance would."
    return (
        f"Of {counted(total, 'variable')}, {len(result.selected)} "
        f"{'predicts' if len(result.selected) == 1 else 'predict'} the outcome more than chance "
        f"would. From the most important: {in_words(result.selected)}."
    )


def effect_finding(result: Result, pair: dict[str, Any]) -> str:
    assert result.ate is not None
    treatment, reference = pair["treatment"], pair["reference"]
    rows = result.ate[(result.ate.treatment == treatment) & (result.ate.reference == reference)]
    log_time, survival, _ = rows[["estimate", "lower", "upper"]].to_numpy()[:3]
    verdict = "There is no clear difference on average."
    if log_time[1] > 0 or log_time[2] < 0:
        verdict = (
            f"On average, patients do better with {treatment if log_time[1] > 0 else reference}."
        )
    settings = result.summary["settings"]
    return (
        f"{verdict} With {treatment}, the time to the event is {ratios(*log_time)} times as long "
        f"as with {reference}, and the share of patients still without it at "
        f"time {settings['horizon']:g} differs by "
        f"{interval(*(100 * survival))} percentage points."
    )


def subgroup_finding(result: Result, pair: dict[str, Any]) -> str:
    scale = scale_names(result.summary)[pair["scale"]]
    if not pair["varies"]:
        what = "this ratio of times" if pair["scale"] == "log_time" else f"the effect on {scale}"
        return f"There is no evidence that {what} varies between patients."

    def effect(node: dict[str, Any]) -> str:
        limits = node["estimate"], node["lower"], node["upper"]
        size = f"{ratios(*limits)} times as long"
        size = size if pair["scale"] == "log_time" else f"{interval(*limits)} in {scale}"
        return f"where {node['rule']} ({counted(node['n'], 'patient')}): {size}"

    leaves = sorted((node for node in pair["tree"] if node["leaf"]), key=lambda n: n["estimate"])
    return (
        f"The effect appears to vary. It is most favourable {effect(leaves[-1])}; and least "
        f"{effect(leaves[0])}. These subgroups are exploratory."
    )


def cautions(summary: dict[str, Any]) -> str:
    """The failed checks, for a reader who is no statistician."""
    checks = summary["diagnostics"]
    failed = {
        "The model does not follow the observed survival closely.": any(
            arm["misfit"] for arm in checks["calibration"]
        ),
        "Some patients have no comparable patients in another arm.": checks["overlap"]["poor"],
        "With so many covariates, the model understates effects.": checks["crowding"]["poor"],
        "The computation had not fully settled, so a longer run may move the numbers.": (
            not effects_mixed(checks["convergence"])
        ),
    }
    return " ".join(text for text, fails in failed.items() if fails)


def cluster_finding(result: Result) -> str:
    table = result.clusters
    assert table is not None
    return (
        f"Of {counted(len(table), 'cluster')} in {result.summary['settings']['cluster']}, "
        f"{(table.lower > 0).sum()} clearly did better than a typical one and "
        f"{(table.upper < 0).sum()} worse, after allowing for their patients and treatments."
    )


def methods(summary: dict[str, Any]) -> str:
    settings, fits = summary["settings"], summary["fits"]
    intercept = f"a random intercept for {settings['cluster']}" if summary["clusters"] else ""
    errors = "" if settings.get("model") == "flexible" else ", normal errors"
    sentences = [
        f"We modelled log {time_name(settings)}, with right censoring, "
        "by an accelerated failure time "
        f"model with Bayesian additive regression trees{errors} and "
        f"{intercept or 'no random intercept'} (riAFT-BART; Hu 2023), using riaft-dist "
        f"{summary['versions']['riaft-dist']} with seed {settings['seed']}."
    ]
    if summary["missing"]:
        sentences.append(
            f"Missing covariates were imputed {counted(settings['bootstraps'], 'time')} by chained "
            "random forests with predictive mean matching (miceforest)."
        )
    if "selection" in fits:
        sentences += _selection_methods(summary)
    if "effects" in fits:
        sentences += _effects_methods(summary)
    if "tipping_points" in summary:
        sentences.append(
            "For sensitivity to unmeasured confounding, we subtracted from each log time the bias "
            "that a confounding function and the propensity scores imply, and refitted (Hu, Ji, "
            "Ennis and Hogan 2022). Each chain had its own Bayesian-bootstrap draw of a "
            "multinomial logistic propensity model. Tipping points were interpolated on a grid."
        )
    return " ".join(sentences)


def _size(fits: dict[str, int]) -> str:
    return (
        f"{counted(fits['trees'], 'tree')} and {counted(fits['chains'], 'chain')} of "
        f"{counted(fits['draws'], 'draw')} after {fits['burn_in']:,} of burn-in"
    )


def _selection_methods(summary: dict[str, Any]) -> list[str]:
    settings = summary["settings"]
    measure = {"vip": "inclusion proportion"}.get(settings["importance"], "contribution to the fit")
    within = settings["permute"] == "within-cluster" and summary["clusters"]
    sentences = [
        f"For selection, each variable's {measure} was compared with "
        f"{counted(settings['permutations'], 'permutation')} of the outcome "
        f"{'within clusters' if within else 'among patients'}, by "
        f"{_THRESHOLDS[settings['threshold']]}, at level {settings['alpha']:g}; each fit had "
        f"normal errors, {_size(summary['fits']['selection'])}."
    ]
    if summary["tested_between_clusters"]:
        sentences.append(
            "Covariates that are constant within clusters "
            f"({in_words(summary['tested_between_clusters'])}) were tested by how far they explain "
            "the clusters' effects, against permutations between whole clusters."
        )
    if summary["missing"]:
        sees = "with" if settings["selection_imputer"] == "outcome" else "without"
        resampled = settings["selection_rows"] == "resampled" and settings["bootstraps"] > 1
        decision = "importance was averaged over them"
        if settings["decision"] == "vote":
            share = f"{100 * settings['pi']:g}%"
            decision = f"a variable was selected if it passed in at least {share} of them"
        sentences.append(
            f"The data sets were {'bootstrap resamples, ' if resampled else ''}imputed {sees} "
            f"the outcome, and {decision}."
        )
    return sentences


def _effects_methods(summary: dict[str, Any]) -> list[str]:
    settings, posterior = summary["settings"], summary["posterior"]
    which = "selected covariate" if settings["adjust"] == "selected" else "covariate"
    sentences = [
        f"Effects of {settings['treatment']} were adjusted for "
        f"{counted(len(posterior['adjusted_for']), which)}; each fit had "
        f"{_size(summary['fits']['effects'])}."
    ]
    if settings.get("model") == "flexible":
        sentences.append(
            "Beside the trees, this model had shrunken smooth terms for each covariate, shared and "
            "by arm, and products of two covariates. Its errors were a mixture of normals, whose "
            "spread and whose chance of a late event could vary with the covariates and the arm."
        )
    if "slopes" in summary:
        varying = in_words([settings["treatment"], *settings["slope_covariates"]])
        sentences.append(
            f"The effects of {varying} had normal random slopes by cluster, each standard "
            "deviation being zero or half-t a priori."
        )
    if summary["missing"] and settings["bootstraps"] > 1:
        rows = (
            "those resamples"
            if settings["effects_rows"] == "resampled"
            else "the original patients"
        )
        sentences.append(
            "Here the imputer saw the outcome and learned from bootstrap resamples, and the model "
            f"was fitted to {rows}."
        )
    return [
        *sentences,
        f"We report posterior means and central 95% intervals from {posterior['draws']:,} pooled "
        "draws, for differences in expected log time, and in survival probability and restricted "
        f"mean survival time (RMST) at {settings['horizon']:g}.",
        f"Subgroups were sought by fitting random forests to the individual effects on "
        f"{scale_names(summary)[settings['subgroup_scale']]} and condensing them with inTrees "
        "(Deng 2019); a split was kept where the posterior interval for the difference between "
        f"its sides excluded zero, at level {settings['alpha']:g} shared among the pairs of arms.",
    ]
