"""A cavity holds as many spins as it did under release 65b876f."""

import pytest

from mfbcim.chip.builds import Build
from mfbcim_gateware.core.core import Core

TURNAROUNDS = {"int8-128": 31, "ternary-256": 30, "ternary-1024f16": 45, "ternary-2048x8": 35}


@pytest.mark.parametrize(("name", "released"), TURNAROUNDS.items())
def test_the_controller_is_ready_again_as_soon_as_it_was(name, released):
    assert Core(Build.named(name)).turnaround <= released
