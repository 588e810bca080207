"""Finding a capture's records without a step of Python for each.

Only a record's length leads to the next. But numpy can find every place that looks like a record's start,
and where each would end; Python is then needed only where a record does not end at the next such place.
"""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from apctl.parse.records import Ints

_FEW_BREAKS = 200  # Python steps over these sooner than numpy weeds them out


def linked(starts: Ints, ends: Ints) -> tuple[Ints, int]:
    """Of some possible records, in order, those that follow on from offset 0, and where the last ends."""
    if not len(starts) or starts[0]:
        return starts[:0], 0
    while np.count_nonzero(ends[:-1] != starts[1:]) > _FEW_BREAKS:
        reached = np.zeros(ends.max() + 1, np.bool_)
        reached[0] = reached[ends] = True
        kept = reached[starts]  # seldom does anything end where a false record starts
        starts, ends = starts[kept], ends[kept]
        if len(kept) - len(starts) < _FEW_BREAKS:
            break
    breaks = np.append(np.flatnonzero(ends[:-1] != starts[1:]), len(starts) - 1)
    resumes = np.minimum(np.searchsorted(starts, ends[breaks]), len(starts) - 1)
    resumes[starts[resumes] != ends[breaks]] = 0  # nothing starts there
    lasts, followers = breaks.tolist(), resumes.tolist()
    runs, first = [], 0
    while True:
        number = bisect_left(lasts, first)
        runs.append(starts[first : lasts[number] + 1])
        if not (first := followers[number]):
            return np.concatenate(runs), int(ends[lasts[number]])
