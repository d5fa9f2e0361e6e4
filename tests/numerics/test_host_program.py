"""A call works in a program that forks, or whose main script has already ended."""

import ast
import itertools
import multiprocessing
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest

import sln_dist

PACKAGE = Path(sln_dist.__file__).parent
PATIENCE = 60  # seconds, after which a process counts as hung

OUTLIVING = """
import threading
from sln_dist import sum_lognormal

def ask(workers):
    Sigma = [[1, -0.2, 0.5], [-0.2, 1, 0], [0.5, 0, 1]]
    return sum_lognormal(0, Sigma, method="tilted", n=2**20, workers=workers).cdf(1)

def late():
    threading.main_thread().join()
    print(ask(2) == ask(1))

threading.Thread(target=late).start()
"""


def test_a_thread_that_outlives_the_main_script():
    command = [sys.executable, "-c", OUTLIVING]
    run = subprocess.run(
        command, capture_output=True, text=True, timeout=PATIENCE, cwd=PACKAGE.parent
    )
    assert (run.stdout, run.stderr) == ("True\n", "")


IMPORTING = """
import tracemalloc, scipy.stats
tracemalloc.start()
import sln_dist
held, most = tracemalloc.get_traced_memory()
print(most - held)
"""


def test_importing_makes_no_large_allocation():
    command = [sys.executable, "-c", IMPORTING]
    assert int(subprocess.check_output(command, timeout=PATIENCE, cwd=PACKAGE.parent)) < 2**22


def interrupted(job, step, action):
    """Run the job, with the action before its given step. Return how many steps it took."""
    steps = itertools.count()

    def trace(frame, event, argument):
        if frame.f_code.co_filename.startswith(str(PACKAGE)) and next(steps) == step:
            action()

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        job()
    finally:
        sys.settrace(previous)
    return next(steps)


@pytest.mark.skipif(sys.platform != "linux", reason="forking with threads is safe only on Linux")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:.*fork:RuntimeWarning")
@pytest.mark.parametrize("progress", [0.003, 0.03, 0.2, 0.5, 0.9])
@pytest.mark.parametrize("method", ["convolution", "sampling"])
def test_a_fork_while_another_thread_is_in_a_call(make_trio, method, progress):
    build = partial(make_trio, method=method, workers=1)
    expected = build().cdf(3)
    steps = interrupted(lambda: build().cdf(3), None, None)
    dist, paused, forked = build(), threading.Event(), threading.Event()

    def pause():
        paused.set()
        forked.wait()

    job = lambda: dist.cdf(3), int(progress * steps * 0.9), pause
    thread = threading.Thread(target=interrupted, args=job)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(0 if dist.cdf(3) == expected else 1)
    )
    thread.start()
    try:
        assert paused.wait(PATIENCE)
        child.start()
    finally:
        forked.set()
        thread.join()
    child.join(PATIENCE)
    outcome = child.exitcode
    child.kill()
    assert outcome == 0


def imports():
    """(file, dotted name) for all that the package imports from elsewhere."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def test_only_public_names_are_imported():
    assert [(file, name) for file, name in imports() if "._" in name] == []


def test_every_lock_survives_a_fork():
    # Before Python 3.12, functools.cached_property holds a lock too.
    unsafe = ("threading", "functools.cached_property")
    files = {file for file, name in imports() if name.startswith(unsafe)}
    assert files == {"locks.py", "sobol.py"}  # each has a test of its own with a fork
