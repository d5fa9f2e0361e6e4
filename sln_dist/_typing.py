"""Type aliases shared by the package."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Tail = Literal["left", "right"]
