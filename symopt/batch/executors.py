"""Solving rows through a `concurrent.futures` executor or a Dask client.

Rows travel in pieces. What they share travels as one pickled job, which each process unpickles
and compiles once.
"""

import math
import pickle
import threading
import warnings
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from functools import cached_property, partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from symopt.batch.dispatch import Assignment, blocks
from symopt.batch.job import Job
from symopt.batch.outcomes import Outcomes, RowNumbers
from symopt.batch.threads import Threads
from symopt.batch.worker import Worker
from symopt.errors import SymoptError
from symopt.model.binding import Array
from symopt.runtime.threads import worker_count
from symopt.solvers.core.run import INTERRUPTED, MAX_TIME, RUNNING
from symopt.version import VERSION

# A task costs some milliseconds to schedule, and its numbers should fit in a message.
_BLOCKS_PER_PIECE = 8
_RETRIES = 2
_POLL_SECONDS = 0.05
# What a worker is allowed beyond max_time for starting and compiling, before it is given up.
_SET_UP_SECONDS = 30.0
_MOST_KEPT_JOBS = 4

# In a worker process: the jobs that it was sent last, each with its idle threads.
_received: dict[str, tuple[Job, list[Threads]]] = {}
_receiving = threading.Lock()


def solve_piece(
    token: str, pickled: bytes | None, assignment: Assignment, version: str
) -> Outcomes | None:
    """The task that is sent. None asks for it again, with the job."""
    if version != VERSION:
        raise SymoptError(
            f"A worker has symopt {VERSION}, but the client has {version}. Install the same on all."
        )
    with _receiving:
        if token not in _received:
            if pickled is None:
                return None
            _received[token] = (pickle.loads(pickled), [])
        job, idle = _received[token] = _received.pop(token)
        if len(_received) > _MOST_KEPT_JOBS:
            del _received[next(iter(_received))]
        threads = idle.pop() if idle else Threads(job, 1)
    if threads.run(assignment) == INTERRUPTED:
        raise KeyboardInterrupt
    idle.append(threads)
    return assignment.outcomes


class _SentPiece(NamedTuple):
    """A piece that is away, with the seconds that its worker had spent when it was sent."""

    rows: RowNumbers
    spent: float
    sent_at: float

    @property
    def elapsed(self) -> float:
        return self.spent + perf_counter() - self.sent_at


class ExecutorDispatcher:
    """Rows for a `concurrent.futures` executor."""

    def __init__(self, job: Job, executor: Any, workers: int | None) -> None:
        self.job = job
        self.executor = executor
        self.workers: int = workers or getattr(executor, "_max_workers", 0) or worker_count()
        self._sent = 0

    def plan(self, backend: str, start: Array, row: Array) -> None:
        Worker(self.job, "python").plan(start, row)

    def run(self, assignment: Assignment) -> int:
        """Each worker's time is counted apart, since each starts up and compiles on its own."""
        outcomes, limit = assignment.outcomes, assignment.max_time
        rows, small = outcomes.pending(), self.job.rows_per_block
        most = _BLOCKS_PER_PIECE * small
        pieces = iter(assignment.stretches or blocks(rows, self.workers, most, small))
        finished = len(outcomes.x) - len(rows)
        away: dict[Future[Outcomes | None], _SentPiece] = {}

        def send(piece: RowNumbers | None, spent: float, asked: bool = False) -> None:
            if piece is not None and spent < limit and outcomes.work < assignment.budget:
                part = assignment._replace(
                    outcomes=Outcomes(outcomes.x0[piece]),
                    values=assignment.values[piece],
                    max_time=limit - spent,
                    show=None,
                    stretches=[np.arange(len(piece))] if assignment.stretches else (),
                )
                away[self._submit(part, asked)] = _SentPiece(piece, spent, perf_counter())

        try:
            # A piece's time runs from its beginning, so under a limit none may wait in a queue.
            for _ in range(self.workers * (2 if limit == math.inf else 1)):
                send(next(pieces, None), 0.0)
            while away and outcomes.work < assignment.budget:
                # `wait` does not see a future that was cancelled before it began.
                wait(away, _POLL_SECONDS, FIRST_COMPLETED)
                for future in [future for future in away if future.done()]:
                    sent, part = away.pop(future), _result_of(future)
                    if part is None:
                        send(sent.rows, sent.spent, asked=True)
                        continue
                    outcomes.absorb(sent.rows, part)
                    finished += len(sent.rows)
                    spent = sent.spent + part.seconds if part.compile_seconds else sent.elapsed
                    outcomes.seconds = max(outcomes.seconds, spent)
                    send(next(pieces, None), spent)
                if assignment.show is not None:
                    assignment.show(finished)
                if away and all(e.elapsed > limit + _SET_UP_SECONDS for e in away.values()):
                    return MAX_TIME
        except KeyboardInterrupt:
            return INTERRUPTED
        finally:
            for future in away:
                future.cancel()
        return MAX_TIME if outcomes.seconds >= limit else RUNNING

    def _submit(self, part: Assignment, asked: bool) -> "Future[Outcomes | None]":
        task = partial(solve_piece, version=VERSION)
        try:
            future: Future[Outcomes | None] = self.executor.submit(
                task, self.job.token, self._payload(asked), part
            )
        except (RuntimeError, OSError) as error:
            raise SymoptError(f"The executor takes no work: {error}") from error
        return future

    def _payload(self, asked: bool) -> Any:
        """No task can be aimed at a worker: the first few take the job, and others if asked."""
        self._sent += 1
        return self._pickled if asked or self._sent <= self.workers else None

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps(self.job, pickle.HIGHEST_PROTOCOL)


class DaskDispatcher(ExecutorDispatcher):
    """Rows for a Dask client, which places the pieces and repeats those of a lost worker."""

    def __init__(self, job: Job, client: Any, workers: int | None) -> None:
        if client.status != "running" or client.asynchronous:
            raise SymoptError("The Dask client must be connected, and not asynchronous.")
        executor = client.get_executor(pure=False, retries=_RETRIES)
        super().__init__(job, executor, workers or sum(client.nthreads().values()))
        self.client = client

    def _payload(self, asked: bool) -> Any:
        return self._stored

    @cached_property
    def _stored(self) -> Any:
        """A task, since scattered data would be lost with the workers that hold it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(bytes, self._pickled, key=f"symopt-job-{self.job.token}")


def dispatcher_for(job: Job, executor: Any, workers: int | None) -> ExecutorDispatcher:
    if hasattr(executor, "get_executor"):
        return DaskDispatcher(job, executor, workers)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise SymoptError(
            "executor must be a concurrent.futures executor or a dask.distributed Client, "
            f"not {executor!r}."
        )
    return ExecutorDispatcher(job, executor, workers)


def _result_of(future: "Future[Outcomes | None]") -> Outcomes | None:
    if future.cancelled():
        raise SymoptError(
            "The executor dropped a task: it was shut down, or its scheduler is lost."
        )
    try:
        return future.result()
    except (BrokenExecutor, OSError) as error:
        raise SymoptError(f"The executor has failed: {error}") from error
    except Exception as error:
        if not type(error).__module__.startswith("distributed"):
            raise
        raise SymoptError(
            f"The cluster has failed: {error} Every worker needs the same symopt."
        ) from error
