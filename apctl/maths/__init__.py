"""Mathematics that knows nothing of radios."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

TINY = 1e-12  # keeps a quotient or a logarithm finite
