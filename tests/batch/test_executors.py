import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import symopt
from symopt import SymoptError
from symopt.batch import executors
from symopt.batch.outcomes import Outcomes
from tests.batch.comparing import ROSENBROCK, assert_same_batches

SLOW = {"method": "gradient", "step": 1e-4, "max_iter": 20_000}


def rosenbrock(backend="numba"):
    return symopt.compile(ROSENBROCK, data={"a": 1.0}, backend=backend)


def rows(count):
    random = np.random.default_rng(count)
    a = random.uniform(0.5, 2, count)
    a[1] = np.nan
    return {"x0": random.uniform(-2, 2, (count, 2)), "vary": {"a": a}}


class Recording(ThreadPoolExecutor):
    """Notes which tasks carry the job. After each of `forget_at` it acts as a new process."""

    def __init__(self, forget_at=()):
        super().__init__(1)
        self.carried, self.forget_at = [], forget_at

    def submit(self, task, token, pickled, order):
        if len(self.carried) in self.forget_at:
            super().submit(executors._received.clear)
        self.carried.append(pickled is not None)
        return super().submit(task, token, pickled, order)


@pytest.mark.parametrize("forget_at, sendings", [((), {1}), ((2,), {2, 3})])
def test_the_job_is_sent_only_to_a_worker_that_lacks_it(forget_at, sendings):
    with Recording(forget_at) as pool:
        batch = rosenbrock().solve_many(**rows(70_000), executor=pool)
    assert len(pool.carried) >= 5 and sum(pool.carried) in sendings
    assert batch.success.sum() == 69_999


def test_a_process_pool_gives_the_local_results():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for backend, count in (("numba", 3000), ("auto", 4)):
            batch = rosenbrock(backend).solve_many(**rows(count), executor=pool)
            assert_same_batches(batch, rosenbrock(backend).solve_many(**rows(count)))


def test_max_time_reaches_the_executor():
    endless = {"method": "gradient", "step": 1e-13, "max_iter": 10**15}
    with ThreadPoolExecutor(2) as pool:
        batch = rosenbrock().solve_many(np.zeros((6, 2)), executor=pool, max_time=0.3, **endless)
    assert set(batch.status) == {"max_time"}


def test_a_closed_executor_gets_a_message():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(SymoptError, match="takes no work"):
        rosenbrock().solve_many(**rows(3), executor=pool)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def sweep(table, *options):
    command = [sys.executable, "-m", "symopt", "sweep", ROSENBROCK, str(table), *options]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


@pytest.fixture
def table(tmp_path):
    (tmp_path / "a.csv").write_text("a\n" + "".join(f"{k / 100}\n" for k in range(200)))
    return tmp_path / "a.csv"


def test_a_cluster_gives_the_local_results(client):
    batch = rosenbrock().solve_many(**rows(20_000), executor=client)
    assert_same_batches(batch, rosenbrock().solve_many(**rows(20_000)))
    held = client.run(lambda: len(sys.modules["symopt.batch.executors"]._received))
    assert list(held.values()) == [1, 1]


def test_a_sweep_on_a_cluster_gives_the_local_table(client, table):
    remote = sweep(table, "--scheduler", client.scheduler.address)
    assert (remote.returncode, remote.stdout) == (0, sweep(table).stdout)


def test_a_worker_may_be_killed_in_mid_run(client, monkeypatch):
    local = rosenbrock().solve_many(**rows(300), **SLOW)
    victims, absorb = [min(client.run(os.getpid).values())], Outcomes.absorb
    doomed = victims[0]

    def absorb_and_kill(*arguments):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        absorb(*arguments)

    monkeypatch.setattr(Outcomes, "absorb", absorb_and_kill)
    assert_same_batches(rosenbrock().solve_many(**rows(300), executor=client, **SLOW), local)
    assert doomed not in client.run(os.getpid).values()


@pytest.mark.parametrize("listens", [False, True], ids=["refusing", "silent"])
def test_an_unreachable_scheduler_gets_one_clear_message(table, listens):
    pytest.importorskip("distributed")
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        done = sweep(table, "--scheduler", address)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"Error: Cannot reach a Dask scheduler at {address}")
    assert done.stderr.count("\n") == 1
