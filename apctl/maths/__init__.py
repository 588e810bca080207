"""Mathematics that knows nothing of radios."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
