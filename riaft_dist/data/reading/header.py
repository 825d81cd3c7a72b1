"""Finding the header among the first rows of a text file or a sheet."""

from collections.abc import Collection, Sequence

from riaft_dist.base.errors import counted
from riaft_dist.data.table import normalised

SAMPLE_ROWS = 200
_MOST_ABOVE = 50
Rows = Sequence[Sequence[str]]


def find_header(rows: Rows, wanted: Collection[str]) -> tuple[int, int]:
    """Find the header's place among the rows, and how many of the wanted names it has.

    It is the first row with most of them; without any, the first that is nearly as full as a
    typical row.
    """
    keys = set(map(normalised, wanted))
    names = [{normalised(clean_name(cell)) for cell in row} for row in rows[:_MOST_ABOVE]]
    matches = [len(keys & found) for found in names]
    if best := max(matches, default=0):
        return matches.index(best), best
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    typical = sorted(filter(None, filled))[sum(map(bool, filled)) // 2] if any(filled) else 0
    full = [place for place, count in enumerate(filled) if count and count >= 0.75 * typical]
    return (full[0] if full else 0), 0


def clean_name(cell: str) -> str:
    """Strip spaces and invisible characters from the name of a column."""
    return cell.strip().strip("\ufeff\u200b")


def title_warnings(above: Rows) -> tuple[str, ...]:
    """Warn of the lines above the header that are not empty."""
    titles = [text for row in above if (text := " ".join(" ".join(row).split()))]
    if not titles:
        return ()
    return (f"{counted(len(titles), 'line')} above the header: skipped ({titles[0][:60]!r}).",)
