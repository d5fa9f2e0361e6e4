import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _logs_of_zero():
    """The library's public methods silence these, as its parts work with infinite logs."""
    with np.errstate(all="ignore"):
        yield
