"""The executor on threads."""

import threading

from riaft_dist.base.timing import Timings
from riaft_dist.executors.calls import Call, Independent, Role
from riaft_dist.executors.on_threads import ThreadExecutor


class Waiter:
    def __init__(self):
        self.timings = Timings()

    def wait_for(self, event):
        return event.wait(60)


def test_idle_tasks_run_once_on_the_callers_thread_while_a_call_is_in_progress():
    released = threading.Event()
    threads, results = [], []
    tasks = [lambda: threads.append(threading.current_thread()), released.set]
    executor = ThreadExecutor(1, lambda: None, tasks)
    call = Call("wait", Waiter.wait_for, (released,), results.append)
    executor.run(Role(Waiter, ()), Independent([call, call]))
    assert results == [True, True] and threads == [threading.current_thread()]
