"""Errors from a mixture of normals with one variance, so that given its labels they are normal.

The prior allows no component far above the mean. Errors may then lean left, as under proportional
hazards, but long survivors are left to the time transformation. As a component of their own
they would make the model sure that whatever delays an event also prevents it.
"""

import math

from numpy import float32, float64, int32
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.sampler.flexible.shrinkage import draw_variance
from riaft_dist.sampler.flexible.state import Hyperprior, Mixture
from riaft_dist.sampler.jit import inline, kernel, vectorised
from riaft_dist.sampler.normal import negative_exp
from riaft_dist.sampler.state import Record, State

_LEVELS = 2**23  # one 53-bit draw makes two uniforms, each as fine as float32


@vectorised
def add_atoms(residual: Array, mixture: Mixture, sign: int) -> None:
    """Add sign × the mean of each row's component to its residual."""
    labels = mixture.labels
    for j in range(mixture.atoms.size):
        amount = float32(sign * mixture.atoms[j])
        for row in range(labels.size):
            residual[row] += amount if labels[row] == j else float32(0)


@vectorised
def _label(errors: Array, mixture: Mixture, sigma2: float) -> None:
    """Draw each row's label by inversion, with P(label = j) ∝ w_j exp(-(e - m_j)² / 2σ²)."""
    labels = mixture.labels
    n = mixture.atoms.size
    half = float32(0.5 / sigma2)
    top = mixture.work[-3]
    total = mixture.work[-2]
    uniforms = mixture.work[-1]
    for row in range(labels.size):
        top[row] = float32(-3e38)
        total[row] = float32(0)
        labels[row] = int32(0)
    for j in range(n):
        own = mixture.work[j]
        atom = float32(mixture.atoms[j])
        log_weight = math.log(mixture.weights[j])
        for row in range(labels.size):
            own[row] = float32(log_weight) - half * (errors[row] - atom) * (errors[row] - atom)
        for row in range(labels.size):
            top[row] = max(top[row], own[row])
    for j in range(n):
        own = mixture.work[j]
        for row in range(labels.size):
            total[row] += negative_exp(max(own[row] - top[row], float32(-60)))
            own[row] = total[row]
    for j in range(n - 1):
        own = mixture.work[j]
        for row in range(labels.size):
            labels[row] += int32(own[row] < uniforms[row] * total[row])


@vectorised
def _tally(errors: Array, labels: Array, j: int) -> tuple[float, float]:
    count = total = float32(0)
    for row in range(labels.size):
        member = float32(labels[row] == int32(j))
        count += member
        total += member * errors[row]
    return float64(count), float64(total)


@inline
def highest_atom(mixture: Mixture, sigma2: float) -> float:
    """Give how far the highest atom lies above the errors' mean, in units of σ."""
    mean = 0.0
    highest = mixture.atoms[0]
    for j in range(mixture.atoms.size):
        mean += mixture.weights[j] * mixture.atoms[j]
        highest = max(highest, mixture.atoms[j])
    return (highest - mean) / math.sqrt(sigma2)


@kernel
def draw_mixture(
    hyper: Hyperprior, state: State, mixture: Mixture, learned: Record, rng: Generator
) -> None:
    """Draw the errors' mixture given the rest of the model.

    The labels come first, then weights from Dirichlet(1 + counts), normal atoms, and the atoms'
    variance. A draw that the prior's limit forbids is rejected; a start beyond it may only improve.
    """
    sigma2 = state.variances[0].sigma2
    errors = state.residual
    uniforms = mixture.work[-1]
    for row in range(0, mixture.labels.size, 2):
        both = int(rng.random() * _LEVELS**2)
        uniforms[row] = (both // _LEVELS + 0.5) / _LEVELS
        uniforms[row + 1] = (both % _LEVELS + 0.5) / _LEVELS
    add_atoms(errors, mixture, 1)
    _label(errors, mixture, sigma2)
    gammas = mixture.spare[0]
    earlier = mixture.spare[1]
    total_gamma = 0.0
    squares = 0.0
    for j in range(mixture.atoms.size):
        count, total = _tally(errors, mixture.labels, j)
        weight = 1 / (count + sigma2 / learned.atom)
        before = mixture.atoms[j]
        limit = max(hyper.atom_bound, highest_atom(mixture, sigma2))
        mixture.atoms[j] = weight * total + math.sqrt(sigma2 * weight) * rng.standard_normal()
        if highest_atom(mixture, sigma2) > limit:
            mixture.atoms[j] = before
        squares += mixture.atoms[j] ** 2
        gammas[j] = rng.standard_gamma(1 + count)
        total_gamma += gammas[j]
    limit = max(hyper.atom_bound, highest_atom(mixture, sigma2))
    for j in range(mixture.atoms.size):
        earlier[j] = mixture.weights[j]
        mixture.weights[j] = gammas[j] / total_gamma
    if highest_atom(mixture, sigma2) > limit:
        for j in range(mixture.atoms.size):
            mixture.weights[j] = earlier[j]
    add_atoms(errors, mixture, -1)
    learned.atom = draw_variance(learned.atom, hyper.shared, mixture.atoms.size, squares, rng)
