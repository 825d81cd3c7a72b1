"""One sentence on how each selected variable acts."""

from riaft_dist.report.text.wording import digits_for, in_hundred, moment
from riaft_dist.results.findings import Findings
from riaft_dist.survival.kinds import OutcomeKind


def direction_heading(findings: Findings) -> str:
    settings, found = findings.summary.settings, findings.summary.dependence
    assert found
    have = "reach" if settings.event_is == "good" else "have"
    return (
        f"How many in 100 would {have} the event by {moment(found.horizon, settings)}, at each "
        "value of a variable. This is association, and not cause."
    )


def direction_sentences(findings: Findings) -> list[str]:
    found = findings.summary.dependence
    if not found or "dependence" not in findings.tables:
        return []
    return [_sentence(findings, name, shape) for name, shape in found.shapes.items()]


def _sentence(findings: Findings, name: str, shape: str) -> str:
    table, scale = (
        findings.tables["dependence"],
        OutcomeKind.of(findings.summary.settings).risk_scale,
    )
    rows = table[(table.variable == name) & (table.scale == scale)]
    limits = zip(rows.estimate, rows.lower, rows.upper, strict=True)
    points = [
        (in_hundred(scale, own)[0], value) for own, value in zip(limits, rows["value"], strict=True)
    ]
    digits = max(digits_for(min(points)[0], max(points)[0]) - 1, 0)
    at = "" if findings.summary.covariates[name] == "categorical" else "at "
    first, last, lowest, highest = (
        f"{risk:.{digits}f} ({at}{value})"
        for risk, value in (points[0], points[-1], min(points), max(points))
    )
    return {
        "rises": f"{name}: more as it rises, from {first} to {last}.",
        "falls": f"{name}: fewer as it rises, from {first} to {last}.",
        "dips": f"{name}: fewest in the middle, {lowest}, against {first} and {last}.",
        "peaks": f"{name}: most in the middle, {highest}, against {first} and {last}.",
        "differs": f"{name}: between {lowest} and {highest}.",
        "unclear": f"{name}: no clear direction on average, between {lowest} and {highest}.",
    }[shape]
