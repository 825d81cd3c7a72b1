"""Sentences on the planned subgroups, and on whether it pays to treat by the model."""

import pandas as pd

from riaft_dist.base.errors import counted
from riaft_dist.heterogeneity.records import Gain
from riaft_dist.report.text.formatting import scale_names
from riaft_dist.report.text.wording import (
    arm_name,
    digits_for,
    in_words,
    p_is,
    span,
    time_unit,
    times,
)
from riaft_dist.results.findings import Findings
from riaft_dist.results.summary import AnalysisSummary
from riaft_dist.survival.kinds import OutcomeKind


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
        limits = times(1 if in_time else 100, (gain.estimate, gain.lower, gain.upper))
        return f"{span(limits, digits_for(*limits[1:]))} {unit}"

    judged = (
        f"In {counted(found.judged, 'patient')} that the model had not seen, on "
        f"{scale_names(settings)[found.scale]},"
    )
    test = (
        f"{judged} there is no evidence that the effect varies ({p_is(found.variation.p_value)})."
    )
    if found.variation.p_value <= settings.alpha:
        test = (
            f"{judged} the effect does vary ({p_is(found.variation.p_value)}): those predicted to "
            f"gain more did so by {amount(found.variation)}."
        )
    if len(found.rule) == 1:
        alike = arm_name(found.alike, settings)
        return [test, f"No simple rule is predicted to beat giving everyone {alike}."]
    rule = "; ".join(f"{arm_name(leaf.arm, settings)} where {leaf.rule}" for leaf in found.rule)
    verdict = "It pays" if found.rule_gain.lower > 0 else "It is not shown to pay"
    return [
        test,
        f"The model's simple rule is: {rule}. {verdict}: in those patients, rules learned this "
        f"way gained {amount(found.rule_gain)} over giving everyone the same arm.",
    ]
