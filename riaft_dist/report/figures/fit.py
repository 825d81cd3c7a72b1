"""The model's curves against the nonparametric ones."""

from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.text.formatting import time_axis
from riaft_dist.results.findings import Findings
from riaft_dist.survival.kinds import OutcomeKind


def plots(findings: Findings) -> list[Plot]:
    if findings.details.fitted is None:
        return []
    return [Plot("fit", draw)]


def draw(findings: Findings) -> Figure:
    details, settings, arms = findings.details, findings.summary.settings, findings.summary.arms
    assert details.kaplan_meier is not None and details.fitted is not None
    shown, share = {"model": (details.kaplan_meier, details.fitted)}, "share without the event"
    if details.fitted_incidences is not None:
        both = zip(details.incidences, details.fitted_incidences, strict=True)
        shown = dict(zip(("model: the event", "model: competing"), both, strict=True))
        share = "cumulative incidence"
    figure = style.new_figure(style.panels_height(len(arms)))
    for arm, axes in enumerate(style.panels(figure, len(arms), sharey=True)):
        lines = []
        for number, (curves, fitted) in enumerate(shown.values(), 1):
            band = curves.times, curves.lower[arm], curves.upper[arm]
            axes.fill_between(*band, step="post", color=style.PALE, linewidth=0)
            seen = axes.step(
                curves.times, curves.estimate[arm], where="post", color=style.INK, lw=1
            )
            lines += axes.plot(curves.times, fitted[arm], **style.series(number))
        axes.set_title(style.label(list(arms)[arm]))
        axes.set_xlabel(f"time ({style.label(time_axis(settings), 24, 1)})")
        axes.set_ylabel("" if arm % 3 else share)
    style.legend(figure, [*seen, *lines], [OutcomeKind.of(settings).estimator, *shown])
    return figure
