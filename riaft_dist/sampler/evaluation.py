"""Stored forests, evaluated at any rows."""

import numpy as np

from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.jit import entry
from riaft_dist.sampler.masks import add_then_sum, all_rows, partition, rule_masks
from riaft_dist.sampler.rules import Rules
from riaft_dist.sampler.state import MAX_NODES, Array, Queue, new_queue, read_only, words_for


def evaluate_forests(draws: Draws, rules: Rules, codes: Array) -> Array:
    """f for each draw and row: float32 (draws, rows), from codes of shape (variables, rows)."""
    n_rows = codes.shape[1]
    nodes = np.zeros((MAX_NODES, words_for(n_rows)), np.uint64)
    nodes[0] = all_rows(n_rows)
    fits = np.empty((draws.base.size, 64 * nodes.shape[1]), np.float32)
    fits[:] = draws.base[:, None]
    splits, first_split = read_only(draws.splits), read_only(draws.first_split)
    _add_steps(splits, first_split, rule_masks(rules, codes), nodes, new_queue(), fits)
    return fits[:, :n_rows]


@entry
def _add_steps(
    splits: Array, first_split: Array, rules: Array, nodes: Array, queue: Queue, fits: Array
) -> None:
    for draw in range(fits.shape[0]):
        for index in range(first_split[draw], first_split[draw + 1]):
            split = splits[index]
            partition(
                nodes[split.node], rules[split.rule], nodes[split.left], nodes[split.left + 1]
            )
            queue.add_ids[0], queue.amounts[0] = split.left, split.step
            add_then_sum(fits[draw], nodes, queue, 1, 0)
