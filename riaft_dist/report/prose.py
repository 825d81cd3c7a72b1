"""The report's findings, in plain words."""

from collections.abc import Sequence

import pandas as pd

from riaft_dist.base.errors import counted
from riaft_dist.base.scales import LOWER_IS_BETTER
from riaft_dist.methods.diagnostics.convergence import effects_mixed
from riaft_dist.methods.effects.pooling import INTERVAL
from riaft_dist.methods.subgroups.records import PairSubgroups, Subgroup
from riaft_dist.results.causes import rates_sentence
from riaft_dist.results.findings import Findings
from riaft_dist.results.formatting import group_sentences, interval, scale_names
from riaft_dist.results.robustness import ratios
from riaft_dist.results.summary import AnalysisSummary


def in_words(names: Sequence[str], limit: int = 20) -> str:
    if len(names) > limit:
        names = [*names[:limit], f"{len(names) - limit} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def selection_finding(findings: Findings) -> str:
    total = len(findings.summary.covariates)
    selected = findings.summary.selected
    if not selected:
        return f"Of {counted(total, 'variable')}, none predicts the outcome more than chance would."
    return (
        f"Of {counted(total, 'variable')}, {len(selected)} "
        f"{'predicts' if len(selected) == 1 else 'predict'} the outcome more than chance "
        f"would. From the most important: {in_words(selected)}. "
        + " ".join(group_sentences(findings.tables["selection"]))
    ).strip()


def effect_finding(findings: Findings, pair: PairSubgroups) -> str:
    treatment, reference, ate = pair.treatment, pair.reference, findings.tables["ate"]
    rows = ate[
        (ate.treatment == treatment) & (ate.reference == reference) & (ate.estimand == "ate")
    ]
    effects = rows.set_index("scale")[list(INTERVAL)].T
    if findings.summary.settings.competing:
        return _competing_finding(findings, pair, effects)
    log_time, survival = effects["log_time"], effects["survival"]
    verdict = "There is no clear difference on average."
    if log_time["lower"] > 0:
        verdict = f"On average, patients do better with {treatment}."
    elif log_time["upper"] < 0:
        verdict = f"On average, patients do better with {reference}."
    settings = findings.summary.settings
    since = f" from {settings.landmark:g}" if settings.landmark else ""
    return (
        f"{verdict} With {treatment}, the time{since} to the event is {ratios(*log_time)} times "
        f"as long as with {reference}, and the share of patients still without it at "
        f"time {settings.horizon:g} differs by "
        f"{interval(*(100 * survival))} percentage points."
    )


def _competing_finding(findings: Findings, pair: PairSubgroups, effects: pd.DataFrame) -> str:
    """Put the effect on the event beside that on the competing one, and say where it comes from."""
    summary, (_, lower, upper) = findings.summary, effects["incidence"]
    verdict = "There is no clear difference in how many have the event."
    if lower > 0 or upper < 0:
        verdict = (
            f"{'More' if lower > 0 else 'Fewer'} patients have the event with {pair.treatment}."
        )
    own, other, neither = (
        interval(*(100 * effects[scale]))
        for scale in ("incidence", "competing_incidence", "survival")
    )
    return (
        f"{verdict} By time {summary.settings.horizon:g}, the share who have had it differs from "
        f"that with {pair.reference} by {own} percentage points, the share with a competing event "
        f"by {other}, and the share with neither by {neither}. "
        + rates_sentence(summary.cause_rates[summary.subgroups.index(pair)])
    )


def subgroup_finding(findings: Findings, pair: PairSubgroups) -> str:
    scale = scale_names(findings.summary.settings)[pair.scale]
    if not pair.varies:
        what = "this ratio of times" if pair.scale == "log_time" else f"the effect on {scale}"
        return f"There is no evidence that {what} varies between patients."

    def effect(node: Subgroup) -> str:
        limits = node.estimate, node.lower, node.upper
        size = f"{ratios(*limits)} times as long"
        size = size if pair.scale == "log_time" else f"{interval(*limits)} in {scale}"
        return f"where {node.rule} ({counted(node.n, 'patient')}): {size}"

    leaves = sorted((node for node in pair.tree if node.leaf), key=lambda n: n.estimate)
    if pair.scale in LOWER_IS_BETTER:
        leaves.reverse()
    return (
        f"The effect appears to vary. It is most favourable {effect(leaves[-1])}; and least "
        f"{effect(leaves[0])}. These subgroups are exploratory."
    )


def cautions(summary: AnalysisSummary) -> str:
    """The failed checks, for a reader who is no statistician."""
    checks = summary.diagnostics
    assert checks
    failed = {
        "The model does not follow the observed survival closely.": any(
            arm.misfit for arm in checks.calibration
        ),
        "Some patients have no comparable patients in another arm.": checks.overlap.poor,
        "The corrected effects rest on few patients.": any(arm.extreme for arm in checks.weights),
        "The model's own average effects needed a large correction, so patients' own may be off.": (
            any(effect.disagree for effect in checks.agreement)
        ),
        "With so many covariates, the model understates effects.": checks.crowding.poor,
        "The computation had not fully settled, so a longer run may move the numbers.": (
            not effects_mixed(checks.convergence)
        ),
    }
    return " ".join(text for text, fails in failed.items() if fails)


def cluster_finding(findings: Findings) -> str:
    table = findings.tables["clusters"]
    competing = ""
    if "competing_estimate" in table:
        competing = (
            f" That is for the event's rate. For the competing event's, the numbers are "
            f"{(table.competing_lower > 0).sum()} and {(table.competing_upper < 0).sum()}."
        )
    return (
        f"Of {counted(len(table), 'cluster')} in {findings.summary.settings.cluster}, "
        f"{(table.lower > 0).sum()} clearly did better than a typical one and "
        f"{(table.upper < 0).sum()} worse, after allowing for their patients and treatments."
        + competing
    )
