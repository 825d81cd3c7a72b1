"""Follow-up with delayed entry, two causes, weights and many ties."""

import numpy as np

from riaft_dist.survival.risk_sets import CountingProcess


def follow_up(n=150, seed=0):
    """All times are whole numbers, so that entries, events and censorings coincide."""
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 6, n) * (rng.random(n) < 0.6)
    stop = start + rng.integers(1, 10, n)
    cause = rng.choice(3, n, p=[0.35, 0.4, 0.25]) * (stop < 12)  # some outlast every event
    events = np.array([cause == 1, cause == 2])
    return CountingProcess(1.0 * start, 1.0 * stop, events, rng.uniform(0.2, 3, n))


def unweighted(rows):
    return rows._replace(weight=np.ones(rows.stop.size))


def cut_at(rows, cuts):
    """The same follow-up in start-stop rows, and the patient of each. The last has the event."""
    pieces = []
    for patient, (start, stop) in enumerate(zip(rows.start, rows.stop, strict=True)):
        inside = [cut for cut in cuts if start < cut < stop]
        for begin, end in zip([start, *inside], [*inside, stop], strict=True):
            pieces.append((patient, begin, end))
    patient, start, stop = map(np.array, zip(*pieces, strict=True))
    events = rows.events[:, patient] & (stop == rows.stop[patient])
    return CountingProcess(start, stop, events, rows.weight[patient]), patient
