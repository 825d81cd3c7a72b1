"""Labels that are one label, spelt in several ways."""

import re
from collections import defaultdict

import pandas as pd

from riaft_dist.data.table import plain


def one_spelling(column: pd.Series) -> tuple[pd.Series, set[str], list[list[str]]]:
    """Each label in its most frequent spelling, those spellings, and the groups that were merged.

    Genotypes such as AA, Aa and aa are left alone.
    """
    counts = column.value_counts()
    groups: dict[str, list[str]] = defaultdict(list)
    for label in counts.index[counts > 0]:
        if isinstance(label, str):
            groups[plain(label)].append(label)
    merged = [
        sorted(group, key=lambda label: (-counts[label], label))
        for key, group in sorted(groups.items())
        if len(group) > 1 and not (re.fullmatch(r"(\w)/?\1", key) and key.capitalize() in group)
    ]
    spellings = {label for group in groups.values() for label in group}
    for first, *others in merged:
        column, spellings = column.mask(column.isin(others), first), spellings - set(others)
    return column, spellings, merged
