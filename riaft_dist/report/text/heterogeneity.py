"""How the effect varies: in planned and exploratory subgroups, by a rule, and between clusters."""

import pandas as pd

from riaft_dist.base.errors import counted
from riaft_dist.heterogeneity.records import Gain, PairSubgroups, Slope, Subgroup
from riaft_dist.report.text.formatting import (
    arm_name,
    columns,
    digits_for,
    in_words,
    interval,
    p_is,
    ratio,
    ratios,
    scaled,
    span,
    time_unit,
)
from riaft_dist.report.text.outcome_wording import outcome_wording
from riaft_dist.results.findings import Findings
from riaft_dist.results.summary import AnalysisSummary
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import towards_benefit


def shown_strata(findings: Findings) -> pd.DataFrame:
    """Take the rows of strata.csv that compare an arm's risk with the reference arm's."""
    table, settings = findings.tables["strata"], findings.summary.settings
    scale = OutcomeKind.of(settings).risk_scale
    return table[(table.scale == scale) & (table.reference == settings.reference)]


def interaction_sentences(findings: Findings) -> list[str]:
    """Say for each arm in which planned subgroups its effect differs."""
    settings, sentences = findings.summary.settings, []
    tests = shown_strata(findings).drop_duplicates(["treatment", "variable"])
    for treatment, own in tests.groupby("treatment", sort=False):
        parts = []
        for words, rows in (
            ("differs by", own[own.p_interaction <= settings.alpha]),
            ("shows no clear difference by", own[own.p_interaction > settings.alpha]),
            ("cannot be compared by", own[own.p_interaction.isna()]),
        ):
            found = zip(rows.variable, rows.p_interaction, strict=True)
            if names := [name if pd.isna(p) else f"{name} ({p_is(p)})" for name, p in found]:
                parts.append(f"{words} {in_words(names)}")
        sentences.append(
            f"The effect of {arm_name(str(treatment), settings)} {', and '.join(parts)}."
        )
    if len(tests) > 1:
        sentences.append(f"The p-values do not allow for there being {len(tests)} tests.")
    return sentences


def targeting_sentences(summary: AnalysisSummary) -> list[str]:
    """Give the test of variation, the simple rule and its value."""
    found, settings = summary.targeting, summary.settings
    assert found
    in_time = found.scale in ("rmst", "time_lost")
    unit = (time_unit(settings) or "units of time") if in_time else "in 100"

    def amount(gain: Gain) -> str:
        limits = scaled(1 if in_time else 100, (gain.estimate, gain.lower, gain.upper))
        return f"{span(limits, digits_for(*limits[1:]))} {unit}"

    held_out = (
        f"In {counted(found.judged, 'patient')} that the model had not seen, on "
        f"{outcome_wording(settings).scale_names[found.scale]},"
    )
    test = (
        f"{held_out} there is no evidence that the effect varies ({p_is(found.variation.p_value)})."
    )
    if found.variation.p_value <= settings.alpha:
        test = (
            f"{held_out} the effect does vary ({p_is(found.variation.p_value)}): those predicted "
            f"to gain more did so by {amount(found.variation)}."
        )
    if len(found.rule) == 1:
        alike = arm_name(found.alike, settings)
        return [test, f"No simple rule is predicted to beat giving everyone {alike}."]
    rule = "; ".join(f"{arm_name(leaf.arm, settings)} where {leaf.rule}" for leaf in found.rule)
    conclusion = "It pays" if found.rule_gain.lower > 0 else "It is not shown to pay"
    return [
        test,
        f"The model's simple rule is: {rule}. {conclusion}: in those patients, rules learned this "
        f"way gained {amount(found.rule_gain)} over giving everyone the same arm.",
    ]


def subgroup_finding(findings: Findings, pair: PairSubgroups) -> str:
    """Name the exploratory subgroups in which a pair's effect is most and least favourable."""
    scale = outcome_wording(findings.summary.settings).scale_names[pair.scale]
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


def subgroup_lines(summary: AnalysisSummary) -> list[str]:
    """Print the leaves of each pair's tree of exploratory subgroups."""
    scale = outcome_wording(summary.settings).scale_names[summary.settings.subgroup_scale]
    lines = [f"Subgroups, which are exploratory: effects on {scale}"]
    for pair in summary.subgroups:
        name = f"  {pair.treatment} vs {pair.reference}:"
        rows = [
            [
                node.rule,
                f"n = {node.n:,}",
                interval(node.estimate, node.lower, node.upper),
            ]
            for node in pair.tree
            if node.leaf
        ]
        if pair.varies:
            lines += [name, *(f"  {line}" for line in columns(rows))]
        else:
            lines.append(f"{name} no evidence that the effect varies")
    return lines


def cluster_finding(findings: Findings) -> str:
    """Count the clusters that clearly did better or worse than a typical one."""
    table, settings = findings.tables["clusters"], findings.summary.settings
    later, sooner = (table.lower > 0).sum(), (table.upper < 0).sum()
    good = settings.event_is == "good"
    better, worse = (sooner, later) if good else (later, sooner)
    counts = (
        f"Of {counted(len(table), 'cluster')} in {settings.cluster}, "
        f"{better} clearly did better than a typical one and "
        f"{worse} worse, after allowing for their patients and treatments."
    )
    return " ".join([counts, *outcome_wording(settings).cluster_notes(table)])


def term_name(term: Slope) -> str:
    levels = f": {term.treatment} vs {term.reference}" if term.treatment else ""
    return f"{term.variable}{levels}"


def slope_sentence(term: Slope) -> str:
    """Say whether a contrast differs between clusters, and what to expect in a new one."""
    chance, (_, low, high) = term.probability, term.new_cluster
    how = "differs" if chance >= 0.95 else "may or may not differ"
    said = f"The effect {how} between clusters (probability {min(chance, 0.99):.0%}"
    said += " or more)." if chance > 0.99 else ")."
    if term.typical:
        return (
            f"{said} The ratio of times is {ratios(*term.typical)} in a typical cluster, and "
            f"would lie between {ratio(low)} and {ratio(high)} in a new one."
        )
    unit = "" if term.treatment else " for one standard deviation"
    return (
        f"{said} In a new cluster, the ratio of times{unit} would be {ratio(low)} to {ratio(high)} "
        "times the common one."
    )
