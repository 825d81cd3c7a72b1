"""The schedule under any order of completion, with no Ray."""

import random

from hypothesis import given
from hypothesis import strategies as st

from riaft_dist.distributed.schedule import FitSchedule


@given(st.integers(1, 12), st.integers(1, 6), st.integers(1, 9), st.integers(0, 999))
def test_every_batch_runs_once_and_is_delivered_in_order(n_data_sets, n_batches, n_actors, seed):
    delivered, made, rng = [], [], random.Random(seed)
    schedule = FitSchedule(
        n_data_sets, "fit", range(n_batches), lambda *done: delivered.append(done), lambda _: None
    )
    queues = [[] for _ in range(n_actors)]
    while not schedule.finished():
        for actor, queue in enumerate(queues):
            if len(queue) < 2 and (call := schedule.supply(actor, not queue)):
                queue.append(call)
                made.append(call.arguments)
        assert len(schedule.waiting) <= n_actors
        call = rng.choice([queue for queue in queues if queue]).pop(0)
        call.done(call.arguments[0] if call.method == "data_set" else call.arguments)
    assert delivered == [(b, [(b, p) for p in range(n_batches)]) for b in range(n_data_sets)]
    assert len(made) == n_data_sets * (1 + n_batches)
