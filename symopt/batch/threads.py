"""Solving rows on this machine's threads. Native code runs without the interpreter lock."""

import threading
from functools import partial

from symopt.batch.dispatch import Assignment, blocks
from symopt.batch.job import Job
from symopt.batch.worker import Worker
from symopt.driver.clock import Clock, in_background
from symopt.model.binding import Array
from symopt.solvers.core.run import INTERRUPTED, MAX_TIME, RUNNING


class Threads:
    """The calling thread solves nothing, so it is free to watch the clock and Ctrl-C."""

    def __init__(self, job: Job, count: int) -> None:
        self.job = job
        self.count = count
        self._workers: dict[str, list[Worker]] = {}

    def plan(self, backend: str, start: Array, row: Array) -> None:
        self._workers_for(backend, 1)[0].plan(start, row)

    def run(self, assignment: Assignment) -> int:
        outcomes, rows = assignment.outcomes, assignment.outcomes.pending()
        stretches = assignment.stretches
        # Interpreting threads would only wait for each other.
        count = self.count if assignment.backend == "numba" else 1
        count = max(min(count, len(stretches or rows)), 1)
        workers = self._workers_for(assignment.backend, count)
        most = self.job.rows_per_block
        queue, lock = iter(stretches or blocks(rows, count, most, most // 8)), threading.Lock()
        finished = len(outcomes.x) - len(rows)

        def work(worker: Worker) -> None:
            nonlocal finished
            while not worker.must_stop():
                with lock:
                    block = next(queue, None)
                if block is None:
                    return
                part = worker.solve(outcomes.x0[block], assignment.values[block], bool(stretches))
                with lock:
                    outcomes.absorb(block, part)
                    finished += len(block)

        def halt() -> None:
            for worker in workers:
                worker.halt()

        def look() -> None:
            if assignment.show is not None:
                assignment.show(finished)

        clock, tasks = Clock(assignment.max_time), [partial(work, worker) for worker in workers]
        for worker in workers:
            worker.resume(assignment.budget, clock)
        try:
            clock.within_limit(partial(in_background, tasks, halt, look), halt)
        except KeyboardInterrupt:
            return INTERRUPTED
        finally:
            outcomes.seconds, outcomes.compile_seconds = clock.elapsed, clock.aside
        return MAX_TIME if clock.left <= 0 else RUNNING

    def _workers_for(self, backend: str, count: int) -> list[Worker]:
        workers = self._workers.setdefault(backend, [])
        workers += (Worker(self.job, backend) for _ in range(count - len(workers)))
        return workers[:count]
