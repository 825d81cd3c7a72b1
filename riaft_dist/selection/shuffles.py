"""Conditional permutations of a covariate or a group, given the others (Berrett et al. 2020).

Its distribution is taken to be h(x) exp(s(x)' B z), for its own features s and theirs z. In
the odds of exchanging two patients' values, h cancels, and so does whatever their cluster adds.
B is sparse, and is fitted to those odds by the pairwise likelihood of Liang and Qin (2000).
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import chdtrc, expit, ndtr

from riaft_dist.base.types import Array
from riaft_dist.selection.features import Features, Group
from riaft_dist.selection.permutations import permute_within

_SWEEPS = 20
_PAIRS, _MOST_PARTNERS = 20_000, 8
_MAX_TERMS = 100
_LEAST_Z = 3.0  # of a term that enters
_SPENT = 1e-3  # the variance that is left of a feature which earlier terms already hold
_RIDGE = 0.01
_MOSTLY_MISSING = 0.5


class Shuffle(NamedTuple):
    """How to shuffle some columns together."""

    rows: Array  # the patients who take part, sorted by stratum; the others keep their values
    starts: Array  # of the strata among them
    features: Array  # (rows, features) s(x); there are none where nothing else predicts x
    pulls: Array  # (rows, features) B z
    stands_in: bool  # whether patients who lack a close correlate were left out

    def draw(self, n_patients: int, rng: Generator) -> Array:
        """Draw the patient whose values each patient takes."""
        # Imported late, because it imports numba.
        from riaft_dist.sampler.conditional_permutation import run_pairwise_sampler

        source, everyone = np.arange(self.rows.size), np.arange(n_patients)
        if self.pulls.size:
            features, pulls = self.features.copy(), self.pulls.copy()  # Ray's are read-only
            run_pairwise_sampler(source, self.starts.copy(), features, pulls, _SWEEPS, rng)
        else:
            source = permute_within(np.repeat(self.starts[:-1], np.diff(self.starts)), rng)
        everyone[self.rows] = self.rows[source]
        return everyone


def fit_shuffle(
    members: Group, features: Features, values: Array, known: Array, strata: Array, rng: Generator
) -> Shuffle:
    """Learn how the members follow the other variables, from features' values (features, rows).

    A patient takes no part if a member is missing. Nor do they if a close correlate is missing:
    there the member does stand in for it, though it may add nothing to its true value.
    """
    own = np.isin(features.owners, members)
    s, z, owners = values[own], values[~own], features.owners[~own]
    rows = np.flatnonzero(known[list(members)].all(axis=0))
    terms = _choose_terms(
        s, z, features.blocks[own], features.blocks[~own], _pairs(rows, strata, rng)
    )
    n_known = rows.size
    for a, c in terms:
        lacking = ~known[owners[c], rows]
        leak = abs(s[a, rows] @ z[c, rows]) / np.sqrt(rows.size) * lacking.mean()  # in errors
        if leak > 1 and lacking.mean() < _MOSTLY_MISSING:
            rows = rows[~lacking]

    rows = rows[np.argsort(strata[rows], kind="stable")]
    starts = np.append(np.flatnonzero(np.diff(strata[rows].astype(int), prepend=-1)), rows.size)
    used = sorted({a for a, _ in terms})
    pulls = np.zeros((rows.size, len(used)), "f4")
    if terms:
        pairs = _pairs(rows, strata, rng)
        coefficients = _fit(np.array([_product(s[a], z[c], pairs) for a, c in terms]), None)
        for (a, c), coefficient in zip(terms, coefficients, strict=True):
            pulls[:, used.index(a)] += coefficient * z[c, rows]
    return Shuffle(
        rows, starts, np.ascontiguousarray(s[used][:, rows].T), pulls, rows.size < n_known
    )


def _pairs(rows: Array, strata: Array, rng: Generator) -> Array:
    """Pair each of up to `_PAIRS` rows with a few others of its stratum: (2, pairs)."""
    partners = int(np.clip(_PAIRS // max(rows.size, 1), 1, _MOST_PARTNERS))
    second = np.concatenate([rows[permute_within(strata[rows], rng)] for _ in range(partners)])
    pairs = np.array([np.tile(rows, partners), second])
    return pairs[:, :: rows.size // _PAIRS + 1]


def _product(s: Array, z: Array, pairs: Array) -> Array:
    return np.diff(s[pairs], axis=0)[0] * np.diff(z[pairs], axis=0)[0]


def _fit(products: Array, start: Array | None) -> Array:
    """Maximise the chance that every pair is as it was seen, and not exchanged."""
    x, beta = products.astype(float), np.zeros(len(products)) if start is None else start
    for _ in range(40):
        exchanged = expit(-beta @ x)
        curvature = (x * exchanged * (1 - exchanged)) @ x.T + _RIDGE * np.eye(len(x))
        step = np.linalg.solve(curvature, x @ exchanged - _RIDGE * beta)
        beta = beta + step / max(1, np.abs(step).max() / (1 + np.abs(beta).max()))
        if np.abs(step).max() < 0.01:
            break
    return beta


def _choose_terms(
    s: Array, z: Array, s_blocks: Array, z_blocks: Array, pairs: Array
) -> list[tuple[int, int]]:
    """Add entries of B while a score test calls for more. A category's contrasts enter together."""
    terms: list[tuple[int, int]] = []
    if not (s.size and z.size and pairs.size):
        return terms
    patients, places = np.unique(pairs, return_inverse=True)
    s, z, pairs = s[:, patients], z[:, patients], np.asarray(places).reshape(2, -1)
    of_s, of_z = (1.0 * (np.unique(own)[:, None] == own) for own in (s_blocks, z_blocks))
    apart = s[:, pairs[0]] - s[:, pairs[1]]
    level = 2 * ndtr(-max(_LEAST_Z, np.sqrt(2 * np.log(len(of_s) * len(of_z)))))
    some = pairs[:, :: pairs.shape[1] // 2000 + 1]
    left = np.array([z[:, some[0]] - z[:, some[1]]] * len(s))  # what each feature's terms leave
    products, beta = np.empty((0, pairs.shape[1])), np.empty(0)
    while (room := min(_MAX_TERMS, patients.size // 8) - len(terms)) > 0:
        pulled = apart * expit(-beta @ products)
        residuals = np.array([np.bincount(pairs[0], w, patients.size) for w in pulled])
        residuals -= [np.bincount(pairs[1], w, patients.size) for w in pulled]
        spare = (left**2).mean(axis=2)
        variances = (residuals**2).sum(axis=1)[:, None] * spare / 2
        is_open = spare > _SPENT
        squares = (residuals.astype("f4") @ z.T) ** 2 / variances.clip(1e-12) * is_open
        p_values = chdtrc((of_s @ is_open @ of_z.T).clip(1), of_s @ squares @ of_z.T)
        own, other = np.unravel_index(p_values.argmin(), p_values.shape)
        if p_values[own, other] > level:
            break
        entries = np.argwhere(np.outer(of_s[own], of_z[other]) * is_open).tolist()
        for a, c in sorted(entries, key=lambda entry: -squares[*entry])[:room]:
            terms.append((a, c))
            length = max(left[a, c] @ left[a, c], 1e-12)
            left[a] -= np.outer(left[a] @ left[a, c], left[a, c] / length)
        products = np.vstack(
            [products, *(_product(s[a], z[c], pairs) for a, c in terms[beta.size :])]
        )
        beta = _fit(products, np.pad(beta, (0, len(terms) - beta.size)))
    return terms
