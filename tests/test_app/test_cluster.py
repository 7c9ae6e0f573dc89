"""Dask clusters that are unfit or break down, as real processes on this machine."""

import contextlib
import operator
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

import sparcom
from sparcom import InputError
from sparcom._workers import cluster as clusters
from sparcom._workers.cluster import cluster

distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="uses fork and POSIX signals"),
]

# Importing Dask takes a second, so one process does it and forks a node for each line of input.
LAUNCHER = """
import asyncio, os, signal, sys
from distributed import Scheduler, Worker

async def serve(node):
    async with node() as running:
        print(os.getpid(), running.address, flush=True)
        await running.finished()

signal.signal(signal.SIGCHLD, signal.SIG_IGN)
local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
for line in sys.stdin:
    if not os.fork():
        try:
            exec(line)
        finally:
            os._exit(0)
"""
WITHOUT_PACKAGE = "sys.modules['sparcom'] = None"
OLDER_RELEASE = "import sparcom; sparcom.__version__ = '0.9'"


@pytest.fixture(scope="module")
def launcher(tmp_path_factory):
    with subprocess.Popen(
        [sys.executable, "-c", LAUNCHER],
        cwd=tmp_path_factory.mktemp("nodes"),
        env=os.environ | {"PYTHONPATH": str(Path(sparcom.__file__).parent.parent)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield process


class Nodes:
    """A scheduler that lacks our package, as it may, and the workers that are added to it."""

    def __init__(self, launcher):
        self.launcher = launcher
        self.pids = []
        self.address = self.start(WITHOUT_PACKAGE, "Scheduler(port=0, allowed_failures=1, **local)")

    def start(self, setup, node):
        print(f"{setup}; asyncio.run(serve(lambda: {node}))", file=self.launcher.stdin, flush=True)
        pid, address = self.launcher.stdout.readline().split()
        self.pids.append(int(pid))
        return address

    def add_worker(self, setup="pass"):
        return self.start(setup, f"Worker({self.address!r}, nthreads=1, **local)")

    def workers(self):
        with distributed.Client(self.address, set_as_default=False) as client:
            return set(client.nthreads())


@pytest.fixture
def nodes(launcher):
    started = Nodes(launcher)
    yield started
    for pid in started.pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


@pytest.fixture
def impatient(monkeypatch):
    return lambda: monkeypatch.setattr(clusters, "PATIENCE", 2.0)


def test_answers_come_in_order_and_a_jobs_error_is_its_own(nodes):
    nodes.add_worker()
    with cluster(nodes.address) as workers:
        assert list(workers.map(operator.neg, range(9))) == [-n for n in range(9)]
        with pytest.raises(FileNotFoundError):
            list(workers.map(os.stat, ["missing"]))


@pytest.mark.parametrize(
    ("setup", "message"),
    [(WITHOUT_PACKAGE, ".*import of sparcom"), (OLDER_RELEASE, ".*has sparcom-ops 0.9")],
    ids=["missing", "older"],
)
def test_a_worker_without_this_release_is_named_and_survives(nodes, setup, message):
    nodes.add_worker()
    with cluster(nodes.address) as workers:
        unfit = nodes.add_worker(setup)
        os.kill(nodes.pids[1], signal.SIGKILL)
        with pytest.raises(InputError, match=f"{unfit} {message}"):
            list(workers.map(operator.neg, range(3)))
    with pytest.raises(InputError, match=f"{unfit} {message}"), cluster(nodes.address):
        pass
    assert nodes.workers() == {unfit}


def test_a_worker_survives_a_method_that_it_cannot_import(nodes, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def job(item): return item")
    monkeypatch.syspath_prepend(tmp_path)
    worker = nodes.add_worker()
    with cluster(nodes.address) as workers, pytest.raises(InputError, match="only_here"):
        list(workers.map(__import__("only_here").job, [1]))
    assert nodes.workers() == {worker}


@pytest.mark.parametrize("late_workers_file", [None, "another movie"])
def test_a_late_worker_that_cannot_see_the_movie_gets_the_pixels(
    nodes, tmp_path, monkeypatch, late_workers_file
):
    far = tmp_path / "far"
    far.mkdir()
    if late_workers_file:
        (far / "movie").write_text(late_workers_file)
    monkeypatch.chdir(tmp_path)
    Path("movie").write_text("abcdefghijkl")

    def job(item):
        return item if isinstance(item, str) else Path("movie").read_text()[item]

    nodes.add_worker(f"os.chdir({str(tmp_path)!r})")
    with cluster(nodes.address) as workers:
        mapper = workers.reading(Path("movie").read_text, "ABCDEFGHIJKL".__getitem__)
        assert "".join(mapper(job, range(12))) == "abcdefghijkl"
        nodes.add_worker(f"os.chdir({str(far)!r})")
        os.kill(nodes.pids[1], signal.SIGKILL)
        assert "".join(mapper(job, range(12))) == "ABCDEFGHIJKL"


def test_a_job_that_keeps_killing_workers_is_given_up(nodes):
    for _ in range(3):
        nodes.add_worker()
    with cluster(nodes.address) as workers, pytest.raises(InputError, match="2 Dask workers died"):
        list(workers.map(os._exit, [1]))
    assert len(nodes.workers()) == 1


def test_the_wait_for_a_worker_ends(nodes, impatient):
    nodes.add_worker()
    with cluster(nodes.address) as workers:
        impatient()
        with pytest.raises(InputError, match="no workers"):
            list(workers.map(os._exit, [1]))
    with pytest.raises(InputError, match="no workers"), cluster(nodes.address):
        pass


def test_a_long_job_is_not_taken_for_a_lost_cluster(nodes, impatient):
    nodes.add_worker()
    with cluster(nodes.address) as workers:
        impatient()
        assert list(workers.map(time.sleep, [3])) == [None]


@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_a_scheduler_that_dies_or_falls_silent_is_an_error(nodes, impatient, name):
    nodes.add_worker()
    with cluster(nodes.address) as workers:
        impatient()
        with pytest.raises(InputError, match="scheduler was lost"):
            list(workers.map(partial(os.kill, nodes.pids[0]), [getattr(signal, name)]))


def test_the_command_ends_with_status_two_and_writes_nothing(
    nodes, command, blinking_file, monkeypatch
):
    nodes.add_worker()
    submit = distributed.Client.submit

    def submit_and_lose_the_scheduler(*arguments, **keywords):
        future = submit(*arguments, **keywords)
        with contextlib.suppress(ProcessLookupError):
            os.kill(nodes.pids[0], signal.SIGKILL)
        return future

    monkeypatch.setattr(distributed.Client, "submit", submit_and_lose_the_scheduler)
    status, _, err = command(
        "reconstruct", blinking_file, "-o", "a.tif", "--scheduler", nodes.address
    )
    assert status == 2
    assert "scheduler was lost" in err
    assert os.listdir() == [blinking_file.name]
