"""What reading a folder of format 1 needs. It lists no files, and has no details.json."""

import re
from collections.abc import Iterable
from html import unescape

from riaft_dist.results.details import Details
from riaft_dist.results.summary import AnalysisSummary, RunSummary

_ANALYSIS = r"(selection|ate|subgroups|clusters)\.csv|(iste|draws)\.parquet|model\.npz|report\.html"
_TABLES = {
    "sensitivity": rf"{_ANALYSIS}|(sensitivity|tipping_points)\.csv",
    "study": r"(study|replicates|selections|pi|subclasses)\.csv",
    "validate": r"(validation|folds)\.csv",
}
_SLOPES = r"(cluster_effects|heterogeneity)\.csv"
_FIGURES = (
    r"figures/(kaplan_meier|importance|frequency|(individual_|cluster_)?effects|subgroups_\d+"
    r"|clusters|fit|overlap|traces|sensitivity|concordance|study_\w+)\.svg"
)


def own_files(summary: RunSummary, names: Iterable[str]) -> list[str]:
    """Pick the names that such a run could have written."""
    patterns = [_TABLES.get(summary.command.split(" ")[0], _ANALYSIS), _FIGURES]
    if isinstance(summary, AnalysisSummary) and summary.settings.random_slopes:
        patterns.append(_SLOPES)
    return [name for name in names if re.fullmatch("|".join(patterns), name)]


def details_from_report(summary: AnalysisSummary, page: str) -> Details:
    """Recover the data's name, and the table of characteristics, which only the page holds."""
    table = re.search(r"<(?:caption|summary)>Characteristics: .*?</table>", page, re.DOTALL)
    rows = re.findall(r"<tr>(.*?)</tr>", table[0], re.DOTALL) if table else []
    cells = (re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row, re.DOTALL) for row in rows)
    return Details(summary.data_name, [list(map(unescape, row)) for row in cells])
