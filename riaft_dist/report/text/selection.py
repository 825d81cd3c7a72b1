"""Which variables were selected, and how each acts on the risk."""

import pandas as pd

from riaft_dist.base.errors import counted
from riaft_dist.base.settings import Settings
from riaft_dist.report.text.formatting import (
    columns,
    digits_for,
    in_hundred,
    in_words,
    moment,
    wrapped,
)
from riaft_dist.report.text.outcome_wording import outcome_wording
from riaft_dist.results.findings import Findings
from riaft_dist.survival.kinds import OutcomeKind

_MAX_UNSELECTED = 3  # shown below the selected variables, as the nearest misses


def selection_finding(findings: Findings) -> str:
    """Name the selected variables, as the report's findings do."""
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


def selection_lines(table: pd.DataFrame, settings: Settings) -> list[str]:
    """Print the selected variables and the nearest misses, from selection.csv."""
    assert settings.bootstraps and settings.importance
    kind = "p" if settings.threshold == "local" else "adjusted p"
    rule = f"{kind} <= {settings.alpha:g}"
    if settings.control == "fdr":
        rule = f"q <= {settings.alpha:g}"
    if settings.decision == "vote" and settings.bootstraps > 1:
        rule += f" in at least {float(settings.pi) * 100:g}% of them"
    misses = table[~table.selected].sort_values(
        ["frequency", "p_adjusted", "p_value"], ascending=[False, True, True]
    )
    shown = pd.concat([table[table.selected], misses.head(_MAX_UNSELECTED)])
    rows = [
        [
            f"{row['variable']} (cluster)" if row["level"] == "cluster" else row["variable"],
            f"{row['importance']:.3g}",
            f"{row['p_value']:.3f}",
            f"{row['p_adjusted']:.3f}",
            *([f"{row['q_value']:.3f}"] if "q_value" in row else []),
            f"{row['frequency']:.0%}",
            ("with its group" if row.get("as_group") else "selected") if row["selected"] else "",
        ]
        for row in shown.to_dict("records")
    ]
    heading = (
        f"Selected {table.selected.sum()} of {counted(len(table), 'variable')} "
        f"({counted(settings.permutations, 'permutation')}, "
        f"{counted(settings.bootstraps, 'data set')}, {rule})"
    )
    header = [
        "variable",
        settings.importance,
        "p",
        "adjusted p",
        *(["q"] if "q_value" in table else []),
        "frequency",
        "",
    ]
    rest = (
        [f"  and {len(table) - len(shown)} more, not selected"] if len(shown) < len(table) else []
    )
    notes = filter(
        None, [*group_sentences(table), " ".join(outcome_wording(settings).selection_notes)]
    )
    return [heading, *columns([header, *rows]), *rest, *wrapped(notes)]


def group_sentences(selection: pd.DataFrame) -> list[str]:
    """Explain each group of variables that was selected as a whole."""
    if "as_group" not in selection:
        return []
    groups = selection[selection.as_group].drop_duplicates("group")
    return [
        f"{group} matter as a group (adjusted p = {p:.3f}). They carry much the same information, "
        "and the data cannot tell which of them is needed."
        for group, p in zip(groups.group, groups.group_p_adjusted, strict=True)
    ]


def direction_heading(findings: Findings) -> str:
    settings, found = findings.summary.settings, findings.summary.dependence
    assert found
    have = "reach" if settings.event_is == "good" else "have"
    return (
        f"How many in 100 would {have} the event by {moment(found.horizon, settings)}, at each "
        "value of a variable. This is association, and not cause."
    )


def direction_sentences(findings: Findings) -> list[str]:
    """Describe each selected variable's partial dependence in one sentence."""
    found = findings.summary.dependence
    if not found or "dependence" not in findings.tables:
        return []
    return [_direction_sentence(findings, name, shape) for name, shape in found.shapes.items()]


def _direction_sentence(findings: Findings, name: str, shape: str) -> str:
    table = findings.tables["dependence"]
    scale = OutcomeKind.of(findings.summary.settings).risk_scale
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
