"""The report's findings, in plain words."""

from collections.abc import Sequence

from riaft_dist.base.errors import counted
from riaft_dist.methods.diagnostics.convergence import effects_mixed
from riaft_dist.methods.effects.pooling import INTERVAL
from riaft_dist.methods.subgroups.records import PairSubgroups, Subgroup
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
    log_time, survival = effects["log_time"], effects["survival"]
    verdict = "There is no clear difference on average."
    if log_time["lower"] > 0:
        verdict = f"On average, patients do better with {treatment}."
    elif log_time["upper"] < 0:
        verdict = f"On average, patients do better with {reference}."
    settings = findings.summary.settings
    return (
        f"{verdict} With {treatment}, the time to the event is {ratios(*log_time)} times as long "
        f"as with {reference}, and the share of patients still without it at "
        f"time {settings.horizon:g} differs by "
        f"{interval(*(100 * survival))} percentage points."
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
    return (
        f"Of {counted(len(table), 'cluster')} in {findings.summary.settings.cluster}, "
        f"{(table.lower > 0).sum()} clearly did better than a typical one and "
        f"{(table.upper < 0).sum()} worse, after allowing for their patients and treatments."
    )
