"""The subgroups that the draws support, as a table and as entries of the summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.effects.pooling import NodeSums, summarise
from riaft_dist.effects.scales import SCALES
from riaft_dist.sampler.state import Array
from riaft_dist.stages import Stage
from riaft_dist.subgroups.search import Candidate
from riaft_dist.subgroups.tree import Node, children, path_to, supported, wording

_COLUMNS = ["treatment", "reference", "scale", "rule", "n", "estimate", "lower", "upper", "leaf"]


def describe_subgroups(
    stage: Stage, candidates: Sequence[Candidate], sums: Sequence[NodeSums]
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """A pair without evidence that its effect varies has the whole cohort as its only node."""
    settings, rows, entries = stage.plan.settings, [], []
    sought = SCALES.index(settings.subgroup_scale)
    for pair, (tree, findings), (totals, counts) in zip(stage.pairs, candidates, sums, strict=True):
        treatment, reference = (stage.cohort.arm_labels[arm] for arm in pair)
        draws = totals / counts.clip(1)
        kept = supported(tree, draws[sought], settings.alpha / len(candidates))
        sizes, intervals = _sizes(tree, counts.mean(axis=1)), summarise(draws)
        nodes = [
            {
                "rule": wording(path_to(tree, index)),
                "n": sizes[index],
                "leaf": not set(children(tree, index)) & set(kept),
                **dict(zip(_COLUMNS[5:8], intervals[:, sought, index].tolist(), strict=True)),
            }
            for index in kept
        ]
        for place, scale in enumerate(SCALES):
            for index, node in zip(kept, nodes, strict=True):
                about = treatment, reference, scale, node["rule"], node["n"]
                rows.append((*about, *intervals[:, place, index], node["leaf"]))
        for index, node in zip(kept[1:], nodes[1:], strict=True):
            criterion = path_to(tree, index)[-1]
            node |= {"parent": kept.index(tree[index].parent), "criterion": str(criterion)}
            node |= criterion._asdict() | {"levels": criterion.levels and list(criterion.levels)}
        entry = {"treatment": treatment, "reference": reference, "scale": settings.subgroup_scale}
        varies = len(kept) > 1
        entries.append(entry | {"varies": varies, "tree": nodes} | (findings if varies else {}))
    return pd.DataFrame(rows, columns=_COLUMNS), entries


def _sizes(tree: Sequence[Node], mean_counts: Array) -> list[int]:
    """Counts averaged over imputations, and rounded so that two sides add up to their parent."""
    sizes = np.rint(mean_counts).astype(int).tolist()
    for index in range(len(tree)):
        if sides := children(tree, index):
            sizes[sides[1]] = sizes[index] - sizes[sides[0]]
    return sizes
