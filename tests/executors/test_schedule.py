"""The schedule under any order of completion and of losses, with no Ray."""

import random

from hypothesis import given
from hypothesis import strategies as st

from riaft_dist.executors.schedule import FitSchedule


class Ledger:
    def __init__(self, imputed):
        self.imputed, self.fitted = dict.fromkeys(imputed, "gaps"), []

    def add_imputation(self, number, gaps):
        assert number not in self.imputed
        self.imputed[number] = gaps

    def add_fits(self, number, batch, _results):
        self.fitted.append((number, batch))

    def describe(self, number, batch):
        return f"{number} {batch}"


@given(st.integers(1, 12), st.integers(1, 6), st.integers(1, 9), st.integers(0, 999))
def test_every_batch_is_done_once(n_data_sets, n_batches, n_actors, seed):
    rng = random.Random(seed)
    ledger = Ledger(b for b in range(n_data_sets) if rng.random() < 0.3)
    batches = {b: [(p,) for p in range(n_batches)] for b in range(n_data_sets)}
    schedule, queues, again = FitSchedule(ledger, print, print, batches), {}, []
    while schedule.remaining():
        while len(queues) < n_actors:
            queues[object()] = []
        for actor, queue in queues.items():
            if again and not queue:
                queue.append(again.pop())
            elif len(queue) < 2 and (call := schedule.supply(actor, not queue)):
                queue.append(call)
        actor = rng.choice([actor for actor, queue in queues.items() if queue])
        if seed % 2 and rng.random() < 0.1:
            again += queues.pop(actor)
            schedule.forget(actor)
        else:
            queues[actor].pop(0).done("gaps")
        assert seed % 2 or len(schedule.waiting) <= n_actors
    assert sorted(ledger.fitted) == [(b, batch) for b in batches for batch in batches[b]]
