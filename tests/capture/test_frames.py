import numpy as np
import pytest

from apctl.dot11.frames import Frames
from tests.capture import craft

RECORDS = craft.some_records(60)
FRAMES = craft.parse(*RECORDS)


@pytest.mark.parametrize(
    "rows",
    [
        slice(7, 41),
        slice(-20, None),
        slice(None, None, -3),
        np.arange(60) % 3 != 0,
        np.array([*range(59, -1, -1), *range(30)]),
    ],
)
def test_selecting_rows_equals_parsing_only_those_records(rows):
    expected = craft.parse(*(RECORDS[row] for row in np.arange(60)[rows]))
    assert expected.beacons
    craft.assert_same(FRAMES[rows], expected)


def test_concatenation_undoes_slicing():
    craft.assert_same(Frames.concatenate([FRAMES[:25], Frames.empty(), FRAMES[25:]]), FRAMES)


def test_nothing_is_empty():
    craft.assert_same(FRAMES[:0], Frames.empty())
    craft.assert_same(Frames.concatenate([]), Frames.empty())
