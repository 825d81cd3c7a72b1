"""Contrasts between arms, reduced from the pooled draws one block of patients at a time."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array

Pair = tuple[int, int]  # treatment, reference

INTERVAL = ("estimate", "lower", "upper")  # what `summarise` gives, in this order
ESTIMATE, LOWER, UPPER = range(len(INTERVAL))
ESTIMANDS = ("ate", "att")  # averages over all patients, and over those given the treatment
ATE, ATT = range(len(ESTIMANDS))


class Block(NamedTuple):
    individual: Array  # (pairs, scales, 3, patients): estimate, lower, upper
    totals: Array  # (pairs, estimands, scales, draws): sums over the estimand's patients
    curves: Array  # (arms, ..., times): `curve_sums` of the patients who were given the arm


class NodeSums(NamedTuple):
    totals: Array  # (scales, nodes, draws): effects, summed over the node's patients
    counts: Array  # (nodes, draws)


def arm_pairs(n_arms: int, reference: int) -> list[Pair]:
    """Every pair once; those with the reference arm come first."""
    order = [reference, *(arm for arm in range(n_arms) if arm != reference)]
    return [(later, first) for i, first in enumerate(order) for later in order[i + 1 :]]


def summarise(draws: Array) -> Array:
    """The mean and the central 95% interval over the last axis, on a new first axis."""
    ordered = np.sort(draws)  # vectorised, and so quicker than the selection in np.quantile
    position = np.array([0.025, 0.975]) * (draws.shape[-1] - 1)
    low, high = (
        ordered[..., np.floor(position).astype(int)],
        ordered[..., np.ceil(position).astype(int)],
    )
    lower, upper = np.moveaxis(low + (high - low) * (position % 1), -1, 0)
    return np.array([draws.mean(axis=-1), lower, upper])


def contrast_block(
    outcomes: Sequence[Array], received: Array, pairs: Sequence[Pair]
) -> tuple[Array, Array]:
    """A block's `individual` and `totals`, from each arm's outcomes (scales, patients, draws)."""
    n_scales, _, n_draws = outcomes[0].shape
    individual = np.empty((len(pairs), n_scales, len(INTERVAL), received.size))
    totals = np.empty((len(pairs), len(ESTIMANDS), n_scales, n_draws))
    for pair, (treatment, reference) in enumerate(pairs):
        for scale in range(n_scales):
            effect = outcomes[treatment][scale] - outcomes[reference][scale]
            individual[pair, scale] = summarise(effect)
            totals[pair, ATE, scale] = effect.sum(axis=0, dtype=float)
            totals[pair, ATT, scale] = effect[received == treatment].sum(axis=0, dtype=float)
    return individual, totals


def node_sums(
    outcomes: Sequence[Array],
    pairs: Sequence[Pair],
    members: Sequence[Sequence[Array]],
    n_draws: Sequence[int],
) -> list[NodeSums]:
    """Sum each pair's effects over the patients in each node of its tree.

    members[pair][imputation] is (nodes, patients), and the imputations own n_draws in turn.
    """
    sums = []
    for (treatment, reference), inside in zip(pairs, members, strict=True):
        effects = np.split(outcomes[treatment] - outcomes[reference], np.cumsum(n_draws)[:-1], -1)
        totals = [nodes @ effect for nodes, effect in zip(inside, effects, strict=True)]
        counts = np.repeat(np.sum(inside, axis=2).T, n_draws, axis=1)
        sums.append(NodeSums(np.concatenate(totals, axis=-1), counts))
    return sums


def join_blocks(*blocks: Block) -> Block:
    individual, totals, curves = zip(*blocks, strict=True)
    return Block(np.concatenate(individual, axis=-1), reduce(add, totals), reduce(add, curves))


def join_node_sums(*blocks: list[NodeSums]) -> list[NodeSums]:
    return [
        NodeSums(*(reduce(add, parts) for parts in zip(*pair, strict=True)))
        for pair in zip(*blocks, strict=True)
    ]
