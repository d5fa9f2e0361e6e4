"""Threads, pools and clusters change no result, and an interrupted run spoils nothing."""

import copy
import inspect
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pytest

import sln_dist
from sln_dist import from_decibels, sum_lognormal
from sln_dist._numerics import workers as _workers
from sln_dist._numerics.workers import Workers

from ..agreement import assert_identical

SIGMA = 0.1 + 0.5 * np.eye(8)

# Between them these send each kind of plan to the workers.
JOBS = {
    "left tail": ({"n": 2**15}, lambda dist: dist.cdf(2)),
    "right tail": ({"method": "sampling", "n": 2**16}, lambda dist: dist.sf(60)),
    "sequential": ({"method": "sequential", "n": 2**16, "qmc": False}, lambda dist: dist.cdf(5)),
    "tilted": ({"method": "tilted", "n": 2**16}, lambda dist: dist.pdf(5)),
    "stratified": ({"method": "stratified", "n": 2**18}, lambda dist: dist.sf(20)),
    "contributions": ({"n": 2**15}, lambda dist: dist.contributions(1e-4)),
    "left scenarios": ({"seed": 1}, lambda dist: dist.rvs_conditional(3, 2000)),
    "right scenarios": ({"seed": 1}, lambda dist: dist.rvs_conditional(60, 2000, tail="right")),
}


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    """Cut runs finely, so that quick ones have several tasks."""
    monkeypatch.setattr("sln_dist._numerics.driver._BLOCK_WORK", (4e6, 4e6))
    monkeypatch.setattr("sln_dist._numerics.driver._TASK_WORK", 1e6)
    monkeypatch.setattr("sln_dist._draws.conditional._TASK_WORK", 1e6)


def build(job, **options):
    return sum_lognormal(0, SIGMA, **JOBS[job][0], **options)


def ask(job, dist):
    return JOBS[job][1](dist)


@cache
def on_one_thread(job):
    return ask(job, build(job, workers=1))


def assert_same_as_one_thread(job, workers):
    assert_identical(ask(job, build(job, workers=workers)), on_one_thread(job))


class Watched:
    """A map that counts its calls."""

    def __init__(self, mapper):
        self.mapper, self.calls = mapper, 0

    def __call__(self, function, items):
        self.calls += 1
        return self.mapper(function, items)


@pytest.fixture(scope="module")
def pool():
    with multiprocessing.get_context("spawn").Pool(2) as pool:  # a worker inherits nothing
        yield pool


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
        distributed.Client(cluster) as client,
    ):
        yield client


# The same result from every choice


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("workers", [2, -1, None, map])
def test_threads_and_the_builtin_map(job, workers):
    assert_same_as_one_thread(job, workers)


@pytest.mark.parametrize("job", JOBS)
def test_a_process_pool(job, pool):
    workers = Watched(pool.map)
    assert_same_as_one_thread(job, workers)
    assert workers.calls


def test_a_map_whose_results_come_in_any_order():
    assert_same_as_one_thread("tilted", lambda function, items: map(function, items[::-1]))


@pytest.mark.parametrize("job", ["right tail", "tilted", "left scenarios"])
def test_a_dask_cluster(job, client):
    assert_same_as_one_thread(job, client.map)


def test_a_map_that_returns_futures(client):
    job, workers = "tilted", Watched(client.map)
    assert_same_as_one_thread(job, workers)
    assert workers.calls


def test_dask_workers_that_are_all_lost_in_the_middle_of_a_run(client, monkeypatch):
    psutil = pytest.importorskip("psutil")
    monkeypatch.setattr(_workers, "_WAVE", 4)
    results = iter(Workers(client.map).map(echo, Plan(), range(12)))
    first, lost = next(results), set(client.run(os.getpid).values())
    for process in lost:
        psutil.Process(process).kill()
    assert [first, *results] == [(Plan, k) for k in range(12)]
    client.wait_for_workers(2)
    assert lost.isdisjoint(client.run(os.getpid).values())


@pytest.mark.parametrize("route", ["result", "argument", "scatter"])
def test_errors_and_labels_survive_dask(client, route, monkeypatch):
    monkeypatch.undo()  # the workers cut their runs as usual
    dist = sum_lognormal({"oil": 0, "gas": 1}, std=0.3, corr=-0.2, rtol=0.01)
    draw = partial(dist.rvs_conditional, size=5, random_state=1)
    for method, x in [(dist.components, 0.9), (draw, 3), (dist.cdf, 3)]:
        expected = method(x)
        if route == "result":
            future = client.submit(method, x)
        elif route == "argument":
            future = client.submit(copy.copy, expected)
        else:
            (future,) = client.scatter([expected], hash=False)
        assert_identical(found := future.result(), expected)
        assert found.labels == expected.labels


def test_a_run_lists_no_tasks_ahead():
    def first_task(function, items):
        raise ConnectionError(tracemalloc.get_traced_memory()[1])

    tracemalloc.start()
    try:
        with pytest.raises(ConnectionError) as stop:
            sum_lognormal(0, SIGMA, method="tilted", n=10**10, workers=first_task).cdf(5)
    finally:
        tracemalloc.stop()
    assert stop.value.args[0] < 5e7  # its 1.2 million tasks would take three times that


# What travels to the workers


class Plan:
    """The least that can be shipped."""


def echo(plan, task):
    return type(plan), task


def identify(plan, task):
    return os.getpid(), vars(plan).setdefault("first_task", task)


def test_a_dask_worker_keeps_one_copy_of_the_plan(client, monkeypatch):
    monkeypatch.setattr(_workers, "_WAVE", 6)
    copies = set(Workers(client.map).map(identify, Plan(), range(20)))
    assert len(copies) == len({process for process, _ in copies})


@pytest.mark.parametrize(
    "workers",
    [lambda f, items: None, lambda f, items: items, lambda f, items: map(f, items[1:])],
)
def test_a_callable_that_is_no_map(workers):
    with pytest.raises(ValueError, match="workers must return one result for each item"):
        ask("tilted", build("tilted", workers=workers))


def test_a_thread_count_gives_that_many_threads():
    together = threading.Barrier(3, timeout=60)

    def meet(plan, task):
        together.wait()
        return threading.get_ident()

    assert len(set(Workers(3).map(meet, None, range(9)))) == 3


@pytest.mark.parametrize(("choice", "uses_blas_threads"), [(1, False), (None, True)])
def test_no_threads_for_one_worker_nor_by_default_beside_those_of_blas(choice, uses_blas_threads):
    plan = Plan()
    plan.uses_blas_threads = uses_blas_threads
    threads = Workers(choice).map(lambda *_: threading.get_ident(), plan, range(9))
    assert set(threads) == {threading.get_ident()}


# Progress


@pytest.mark.parametrize("job", ["tilted", "left scenarios"])
@pytest.mark.parametrize("workers", [1, 2, map])
def test_progress_bar(job, workers, capsys):
    pytest.importorskip("tqdm")
    expected = ask(job, build(job, workers=workers))
    assert capsys.readouterr() == ("", "")
    assert_identical(ask(job, build(job, workers=workers, progress=True)), expected)
    assert "sln_dist:   0%|" in capsys.readouterr().err


@pytest.mark.parametrize("workers", [1, 2, map])
def test_results_reach_the_bar_before_the_run_ends(workers):
    seen = threading.Event()

    def wait_for_the_bar(plan, task):
        return task < 10 or seen.wait(60)

    results = iter(Workers(workers).map(wait_for_the_bar, Plan(), range(12)))
    first = list(itertools.islice(results, 10))
    seen.set()
    assert [*first, *results] == [True] * 12


def test_progress_without_tqdm_fails_at_once_and_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    for constructor in (sum_lognormal, from_decibels):
        with pytest.raises(ImportError, match=r"progress=True needs tqdm.*pip install tqdm"):
            constructor([0, 0], 1, progress=True)
    assert_same_as_one_thread("tilted", 2)


# Interruptions


@pytest.mark.parametrize("workers", [1, 2, map])
def test_ctrl_c_stops_the_run_and_leaves_the_object_usable(workers, monkeypatch):
    expected, dist = on_one_thread("left tail"), build("left tail", workers=workers)
    real_map = Workers.map

    def interrupted_map(self, function, plan, tasks):
        def run(plan, task):
            if len(tasks) > 1 and task == tasks[1]:
                signal.raise_signal(signal.SIGINT)
            return function(plan, task)

        return real_map(self, run, plan, tasks)

    # A process that was started in the background ignores the signal.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch:
            patch.setattr(Workers, "map", interrupted_map)
            with pytest.raises(KeyboardInterrupt):
                dist.cdf(2)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert_identical(dist.cdf(2), expected)


def test_an_interruption_at_any_point_leaves_the_object_usable(make_trio):
    package = os.path.dirname(sln_dist.__file__)

    def use(dist):
        return dist.sf([1, 3, 30]), dist.ppf(1e-5), dist.contributions(0.05)

    def interrupter(calls):
        """Raises at the start of the package's next function after so many."""
        countdown = itertools.count(calls, -1)

        def trace(frame, event, argument):
            # A generator may be entered only to be closed, where Python drops any exception.
            is_function = not frame.f_code.co_flags & inspect.CO_GENERATOR
            if is_function and frame.f_code.co_filename.startswith(package) and not next(countdown):
                raise KeyboardInterrupt

        return trace

    dist, previous = make_trio(workers=1), sys.gettrace()
    for interruptions in itertools.count():
        sys.settrace(interrupter(int(1.05**interruptions)))
        try:
            results = use(dist)
            break
        except KeyboardInterrupt:
            continue
        finally:
            sys.settrace(previous)
    assert interruptions > 50
    for result, expected in zip(results, use(make_trio(workers=1)), strict=True):
        assert_identical(result, expected)


def test_a_failed_map_leaves_the_object_usable():
    def broken_once(function, items):
        if workers.calls == 2:
            raise ConnectionError("the cluster is gone")
        return map(function, items)

    workers = Watched(broken_once)
    dist = build("left tail", workers=workers)
    with pytest.raises(ConnectionError, match="the cluster is gone"):
        dist.cdf(2)
    assert_identical(dist.cdf(2), on_one_thread("left tail"))


# One object, many threads


@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_threads_can_share_one_object(make_trio, method):
    calls = [("cdf", 1), ("pdf", [3, 9]), ("sf", 50), ("ppf", 1e-6), ("isf", 0.1), ("stop_loss", 5)]
    calls += [("contributions", 0.01), ("logsf", [2, 20])]
    shared, alone = (make_trio(method=method, rtol=0.01) for _ in range(2))
    together = threading.Barrier(len(calls), timeout=60)

    def call(name_and_argument):
        name, argument = name_and_argument
        together.wait()
        return getattr(shared, name)(argument)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(len(calls)) as threads:
            results = list(threads.map(call, calls))
    finally:
        sys.setswitchinterval(interval)
    for result, (name, argument) in zip(results, calls, strict=True):
        assert_identical(result, getattr(alone, name)(argument))
