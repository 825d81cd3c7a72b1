"""The forest plot of the planned subgroups, for each arm against the reference."""

from functools import partial

from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.text.for_whom import shown_strata
from riaft_dist.report.text.formatting import interval
from riaft_dist.report.text.headline import leading_comparisons
from riaft_dist.report.text.wording import moment, p_is, times
from riaft_dist.results.findings import Findings
from riaft_dist.survival.scales import towards_event


def plots(findings: Findings) -> list[Plot]:
    if "strata" not in findings.tables:
        return []
    count = len(leading_comparisons(findings))
    return [Plot(f"strata_{number + 1}", partial(draw, number=number)) for number in range(count)]


def draw(findings: Findings, number: int) -> Figure:
    pair, table = leading_comparisons(findings)[number], shown_strata(findings)
    names, notes, marks = ["all patients"], [interval(*pair.more_events)], {0: pair.more_events}
    headings = [0]
    for variable, rows in table[table.treatment == pair.treatment].groupby("variable", sort=False):
        headings.append(len(names))
        names.append(style.label(str(variable), 36, 1))
        notes.append("".join(f"interaction {p_is(p)}" for p in rows.p_interaction.dropna()[:1]))
        for row in rows.to_dict("records"):
            limits = row["estimate"], row["lower"], row["upper"]
            if known := row["lower"] <= row["upper"]:
                marks[len(names)] = times(100 * towards_event(pair.scale), limits)
            notes.append(interval(*marks[len(names)]) if known else "an arm has no patient")
            names.append(f"{style.label(row['level'], 22, 1)}  ({row['events']:,}/{row['n']:,})")
    figure = style.new_figure(style.rows_height(names, 1.3))
    axes = figure.subplots()
    axes.axvline(0, color=style.MUTED, linewidth=0.8)
    axes.axvline(pair.more_events[0], color=style.MUTED, linewidth=0.8, linestyle="dotted")
    for place, (estimate, lower, upper) in marks.items():
        axes.hlines(place, lower, upper, color=style.ACCENT)
        axes.plot(estimate, place, "s" if place else "D", color=style.ACCENT, markersize=5)
    beside = axes.twinx()
    for side, texts in ((axes, names), (beside, notes)):
        style.name_rows(side, texts)
        side.spines["left"].set_visible(False)
    for place in headings:
        axes.get_yticklabels()[place].set_fontweight("bold")
    left, right = (pair.second, pair.first)[:: 1 if pair.is_good else -1]
    by = style.label(moment(pair.settings.horizon or 0, pair.settings), 30, 1)
    axes.set_xlabel(
        f"more in 100 with the event by {by}\n"
        f"← favours {style.label(left, 18, 1)}  |  favours {style.label(right, 18, 1)} →"
    )
    axes.set_title(style.versus(pair.first, pair.second, 50))
    return figure
