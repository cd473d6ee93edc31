"""The same exposure from one thread, several, another process and a Dask cluster that loses a worker."""

import multiprocessing
import os
from concurrent.futures import Executor, ProcessPoolExecutor

import numpy as np
import pytest
import QuantLib as ql

import qlx
from tests.credit import default_swap, every, lognormal_name, normal_name, with_credit
from tests.reference import EUR, TODAY, Market

SECONDS = 60


@pytest.fixture(scope="module")
def run():
    """A run that uses every kind of value, and its result on one thread."""
    ql.Settings.instance().evaluationDate = TODAY
    market, reference, counterparty = Market(), lognormal_name("Bolt"), normal_name(volatility=0.0)
    model = with_credit(market, reference, counterparty, qlx.FxJumps(EUR, {counterparty: -0.2}), rates=0.3)
    trades = [market.swap(end=2029), market.option(end=2029), (default_swap(1), reference)]
    terms = {"paths": 16_384, "seed": 3, "training_paths": 4096, "counterparty": counterparty}

    def simulate(**options):
        return qlx.simulate_exposure(model, trades, every(8, 4), collateral=qlx.Collateral(), **terms, **options)

    return simulate, simulate(threads=1)


def assert_same(result, expected):
    assert np.array_equal(result.values, expected.values)
    assert result.cva == expected.cva > 0


def test_threads_change_nothing(run):
    assert_same(run[0](threads=3), run[1])


def test_another_process_changes_nothing(run):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor:
        assert_same(run[0](executor=executor), run[1])


class Fatal(Executor):
    """Passes work on to a cluster. The worker with process id `doomed` dies in its first block, with the work done."""

    def __init__(self, executor, doomed):
        self.executor, self.doomed = executor, doomed

    def submit(self, function, *arguments):
        doomed = self.doomed

        def run(*arguments):
            value = function(*arguments)
            if os.getpid() == doomed:
                os._exit(1)
            return value

        return self.executor.submit(run, *arguments)


def test_a_dask_cluster_that_loses_a_worker_changes_nothing(run, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None, "silence_logs": 50}
    # Without a dashboard the scheduler still serves HTTP, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, local_directory=str(tmp_path), **local
        ) as cluster,
        distributed.Client(cluster, timeout=SECONDS, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=SECONDS)
        nanny = cluster.workers[0]
        doomed = nanny.worker_address
        nanny.close_gracefully()  # so that it starts no replacement
        executor = Fatal(client.get_executor(workers=[doomed], allow_other_workers=True), nanny.pid)
        assert_same(run[0](executor=executor), run[1])
        assert list(client.nthreads()) == [cluster.workers[1].worker_address] != [doomed]
