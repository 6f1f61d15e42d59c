"""How long a poll may wait, from the gateware's count of clocks."""

import pytest

from mfbcim.chip.protocol import TICK_CLOCKS
from mfbcim.devices.pace import Pace


@pytest.mark.parametrize(("hertz", "ticks"), [(125e6, 512), (20 * TICK_CLOCKS, 40), (100, 1)])
def test_it_follows_the_rate_across_the_counts_wrap(hertz, ticks):
    pace, first = Pace(2), 2**32 - 9
    pace.note(first, 5, 5)
    pace.note(round(first + hertz) % 2**32, 6, 6)
    assert pace.ticks == ticks


def test_a_long_reply_does_not_make_a_slow_board_look_fast():
    pace = Pace(1)
    pace.note(0, 0, 0.999)
    pace.note(3 * TICK_CLOCKS, 0.999, 1)
    assert pace.ticks == 3


def test_a_long_rest_says_nothing():
    pace = Pace(1)
    for seconds, clocks in (0, 0), (1, 10**8), (3600, 10**8 + 5):
        pace.note(clocks, seconds, seconds)
    assert pace.ticks == 512
