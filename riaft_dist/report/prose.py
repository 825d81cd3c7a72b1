"""The report's findings, in plain words."""

from riaft_dist.base.errors import counted
from riaft_dist.heterogeneity.records import PairSubgroups, Subgroup
from riaft_dist.model.convergence import effects_mixed
from riaft_dist.report.text.causes import rates_sentence
from riaft_dist.report.text.formatting import group_sentences, interval, scale_names
from riaft_dist.report.text.headline import Comparison, leading_comparisons, limits_of, rows_of
from riaft_dist.report.text.robustness import ratios
from riaft_dist.report.text.wording import in_hundred, in_words, span
from riaft_dist.results.findings import Findings
from riaft_dist.results.summary import AnalysisSummary
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import towards_benefit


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


def ratio_finding(pair: Comparison) -> str:
    """Give the effect on log time, or with competing events that on each cause's rate."""
    summary = pair.findings.summary
    for rates in summary.cause_rates:
        if (rates.treatment, rates.reference) == (pair.treatment, pair.reference):
            return rates_sentence(rates)
    since = f" from {pair.settings.landmark:g}" if pair.settings.landmark else ""
    ratio = ratios(*pair.effect("log_time"))
    return (
        f"With {pair.first}, the time{since} to the event is {ratio} "
        f"times as long as with {pair.second}."
    )


def arm_rows(findings: Findings) -> list[list[str]]:
    """Tabulate each arm's risk at the horizon, and how it compares with the reference arm's."""
    summary, curves = findings.summary, findings.tables["curves"]
    scale, rows = OutcomeKind.of(summary.settings).risk_scale, []
    pairs = {pair.treatment: pair for pair in leading_comparisons(findings)}
    for arm in [str(summary.settings.reference), *pairs]:
        risk = span(in_hundred(scale, limits_of(rows_of(curves, scale, arm, None))))
        against = ["reference", ""]
        if pair := pairs.get(arm):
            harm = " to harm" if (pair.more_events[0] > 0) != pair.is_good else ""
            against = [span(pair.more_events), pair.number_needed and pair.number_needed + harm]
        rows.append([arm, f"{summary.arms[arm]:,}", risk, *against])
    return rows


def flow_rows(summary: AnalysisSummary) -> list[list[str]]:
    """Tabulate how the file's rows became the cohort."""
    left_out = summary.left_out
    if summary.format_version == 1 and summary.rows_read > summary.rows_used:
        left_out = {"see the notes below": summary.rows_read - summary.rows_used}
    counts = {"rows read": summary.rows_used + sum(left_out.values())}
    counts |= {f"left out: {reason}": count for reason, count in left_out.items()}
    return [[name, f"{n:,}"] for name, n in (counts | {"analysed": summary.rows_used}).items()]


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
    if towards_benefit(pair.scale, findings.summary.settings.event_is) < 0:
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
        "The model does not follow the observed curves closely.": any(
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
            f" That is for the event's rate. The competing event's was clearly lower in "
            f"{(table.competing_lower > 0).sum()} and higher in "
            f"{(table.competing_upper < 0).sum()}."
        )
    later, sooner = (table.lower > 0).sum(), (table.upper < 0).sum()
    good = findings.summary.settings.event_is == "good"
    better, worse = (sooner, later) if good else (later, sooner)
    return (
        f"Of {counted(len(table), 'cluster')} in {findings.summary.settings.cluster}, "
        f"{better} clearly did better than a typical one and "
        f"{worse} worse, after allowing for their patients and treatments." + competing
    )
