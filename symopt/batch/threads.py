"""Solving rows on this machine's threads. Native code runs without the interpreter lock."""

import threading
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from time import perf_counter

from symopt.batch.dispatch import POLL_SECONDS, Assignment, blocks
from symopt.batch.job import Job
from symopt.batch.worker import Worker
from symopt.model.binding import Array
from symopt.solvers.core.run import INTERRUPTED, MAX_TIME, RUNNING


class Threads:
    """The calling thread solves nothing, so it is free to watch the clock and Ctrl-C."""

    def __init__(self, job: Job, count: int) -> None:
        self.job = job
        self.count = count
        self._workers: dict[str, list[Worker]] = {}

    def prepare(self, backend: str, start: Array, row: Array) -> None:
        self._workers_for(backend, 1)[0].prepare(start, row).compile()

    def run(self, assignment: Assignment) -> int:
        outcomes, rows = assignment.outcomes, assignment.outcomes.pending()
        # Interpreting threads would only wait for each other.
        count = max(min(self.count, len(rows)), 1) if assignment.backend == "numba" else 1
        workers = self._workers_for(assignment.backend, count)
        most = self.job.rows_per_block
        queue, lock = blocks(rows, count, most, most // 8), threading.Lock()
        finished = len(outcomes.x) - len(rows)

        def work(worker: Worker) -> None:
            nonlocal finished
            while not worker.must_stop():
                with lock:
                    block = next(queue, None)
                if block is None:
                    return
                part = worker.solve(outcomes.x0[block], assignment.values[block])
                with lock:
                    outcomes.absorb(block, part)
                    finished += len(block)

        for worker in workers:
            worker.resume(assignment.budget)
        deadline, ending = perf_counter() + assignment.max_time, RUNNING
        with ThreadPoolExecutor(count, "symopt") as pool:
            futures: list[Future[None]] = []
            try:
                futures += (pool.submit(work, worker) for worker in workers)
                while ending == RUNNING:
                    patience = max(min(POLL_SECONDS, deadline - perf_counter()), 0.0)
                    done, busy = wait(futures, patience, FIRST_EXCEPTION)
                    if not busy or any(future.exception() for future in done):
                        break
                    if assignment.show is not None:
                        assignment.show(finished)
                    ending = MAX_TIME if perf_counter() >= deadline else RUNNING
            except KeyboardInterrupt:
                ending = INTERRUPTED
            finally:
                halting = True
                while halting:
                    for worker in workers:
                        worker.halt()
                    halting = bool(wait(futures, POLL_SECONDS / 10).not_done)
        for future in futures:
            future.result()
        return ending

    def _workers_for(self, backend: str, count: int) -> list[Worker]:
        workers = self._workers.setdefault(backend, [])
        workers += (Worker(self.job, backend) for _ in range(count - len(workers)))
        return workers[:count]
