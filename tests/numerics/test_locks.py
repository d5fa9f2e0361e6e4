"""Ctrl-C never leaves a lock held."""

import itertools
import sys
import threading

from sln_dist._numerics.locks import Lock

PATIENCE = 10  # seconds, after which a thread counts as hung


def test_an_interruption_in_any_python_code_of_the_lock():
    def use(lock):
        with lock:
            pass

    def interrupter(steps):
        countdown = itertools.count(steps, -1)

        def trace(frame, event, argument):
            if frame.f_code is not use.__code__ and not next(countdown):
                raise KeyboardInterrupt
            return trace

        return trace

    previous = sys.gettrace()
    for steps in itertools.count():
        lock = Lock()
        sys.settrace(interrupter(steps))
        try:
            use(lock)
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(previous)
        other = threading.Thread(target=use, args=[lock], daemon=True)
        other.start()
        other.join(PATIENCE)
        assert not other.is_alive()
