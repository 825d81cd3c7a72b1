"""subgroups.csv: the nodes of each pair's tree that the draws support."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from riaft_dist.base.types import Array
from riaft_dist.methods.effects.averages import summarise_about
from riaft_dist.methods.effects.pooling import ATE, INTERVAL, summarise
from riaft_dist.methods.subgroups.records import PairSubgroups, Subgroup
from riaft_dist.methods.subgroups.tree import Node, children, path_to, supported, wording
from riaft_dist.results.fitted import EffectsFit, Fitted
from riaft_dist.results.tables.table import PAIR, Table, with_effects

_TEXT = (*PAIR, "scale", "rule")


def make(fitted: Fitted) -> pd.DataFrame:
    assert fitted.effects
    rows = []
    for pair, labels in enumerate(fitted.effects.pair_labels):
        nodes, intervals = _supported_nodes(fitted.effects, pair)
        for scale, of_nodes in zip(fitted.effects.stage.scales, intervals, strict=True):
            for node, interval in zip(nodes, of_nodes, strict=True):
                rows.append((*labels, scale, node.rule, node.n, *interval, node.leaf))
    return pd.DataFrame(rows, columns=[*_TEXT, "n", *INTERVAL, "leaf"])


def subgroup_records(fit: EffectsFit) -> list[PairSubgroups]:
    """Give each pair's tree on the scale on which it was sought, for the summary."""
    records = []
    for pair, (treatment, reference) in enumerate(fit.pair_labels):
        nodes, _ = _supported_nodes(fit, pair)
        varies = len(nodes) > 1
        records.append(
            PairSubgroups(
                treatment=treatment,
                reference=reference,
                scale=fit.stage.plan.settings.subgroup_scale,
                varies=varies,
                tree=nodes,
                **(dict(fit.candidates[pair].evidence) if varies else {}),
            )
        )
    return records


def _supported_nodes(fit: EffectsFit, pair: int) -> tuple[list[Subgroup], Array]:
    """Find the nodes to keep, and their effects with limits: (scales, nodes, 3).

    Without evidence that the effect varies, the whole cohort is the only node.
    """
    settings, tree, sums = fit.stage.plan.settings, fit.candidates[pair].tree, fit.node_sums[pair]
    sought = fit.stage.scales.index(settings.subgroup_scale)
    draws = sums.totals / sums.counts.clip(1)
    kept = supported(tree, draws[sought], settings.alpha / len(fit.candidates))
    sizes = _sizes(tree, sums.counts.mean(axis=1))
    intervals = np.moveaxis(_with_correction(fit, pair, draws), 0, -1)[:, kept]
    nodes = []
    for index, (estimate, lower, upper) in zip(kept, intervals[sought].tolist(), strict=True):
        node = Subgroup(
            rule=wording(path_to(tree, index)),
            n=sizes[index],
            leaf=not set(children(tree, index)) & set(kept),
            estimate=estimate,
            lower=lower,
            upper=upper,
        )
        if criterion := tree[index].criterion:
            node.parent, node.criterion = kept.index(tree[index].parent), str(criterion)
            node.variable, node.above = criterion.variable, criterion.above
            node.at_most = criterion.at_most
            node.levels = None if criterion.levels is None else list(criterion.levels)
        nodes.append(node)
    return nodes, intervals


def _with_correction(fit: EffectsFit, pair: int, draws: Array) -> Array:
    """Summarise the nodes' draws, each moved by the cohort's correction: the root is the ATE."""
    if not fit.stage.is_corrected:
        return summarise(draws)
    departures = draws - draws[:, :1]
    points, limits = fit.averages.points[pair, ATE], fit.averages.draws[pair, ATE]
    return summarise_about(departures + points[:, None], departures + limits[:, None])


def _sizes(tree: Sequence[Node], mean_counts: Array) -> list[int]:
    """Round the counts, which are means over imputations, so that sides add up to their parent."""
    sizes = np.rint(mean_counts).astype(int).tolist()
    for index in range(len(tree)):
        if sides := children(tree, index):
            first, second = sides
            sizes[second] = sizes[index] - sizes[first]
    return sizes


TABLE = Table("subgroups.csv", make, with_effects, _TEXT)
