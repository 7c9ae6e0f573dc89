"""Threads, a Dask cluster object, and what the progress says."""

import operator

import numba
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sparcom._workers.cluster import cluster
from sparcom._workers.threads import libraries, threads
from sparcom.methods import METHODS
from tests.quick import reconstruct


def blas_threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


def test_blas_gets_its_threads_back_when_the_last_of_overlapping_runs_ends():
    libraries()
    with threadpool_limits(2):
        first, second = threads(1), threads(1)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == {2}


@pytest.mark.slow
def test_a_cluster_serves_in_place_of_its_client(tmp_path):
    distributed = pytest.importorskip("distributed")
    here = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": str(tmp_path),
    }
    here |= {"worker_dashboard_address": "127.0.0.1:0", "n_workers": 1, "processes": False}
    with distributed.LocalCluster(protocol="tcp://", **here) as local, cluster(local) as workers:
        assert list(workers.map(operator.neg, range(3))) == [0, -1, -2]


def test_progress_tells_of_compiling(blinking):
    def compiling(tile):
        stages.clear()
        numba.njit(lambda: 1)()
        during.extend(stages)
        return METHODS["l1"].solver(tile)

    stages, during = [], []
    options = {"factor": 1, "iterations": 2, "workers": 1}
    reconstruct(blinking, method=compiling, progress=lambda s, *_: stages.append(s), **options)
    assert during == ["Compiling (happens once)"]
