"""Keep the errors and labels of arrays that dask sends between processes.

dask sends any subclass of ndarray as its bare numbers, unless the class has a serialiser of its
own. Ours declines, and dask then pickles the array, so the receiver needs no setting up.
"""

import sys
from functools import cache
from typing import NoReturn


def have_dask_pickle(kind: type) -> None:
    """Called as each array is made, since a program may import dask after us, or never."""
    if "distributed" in sys.modules:
        _register(kind)


@cache
def _register(kind: type) -> None:
    from distributed.protocol import dask_serialize

    dask_serialize.register(kind, _decline)


def _decline(array: object) -> NoReturn:
    raise NotImplementedError
