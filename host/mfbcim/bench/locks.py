"""Settings, from a calibration, for the phase locks on the slow outputs.

Each slow output turns one optical phase. Its lock dithers that phase, and moves it towards the
side on which its pilots come back brighter. The gateware does so by itself while it is armed.
"""

import math

from ..chip.formats import SAMPLE
from ..jobs.calibration import Setup
from ..jobs.conditioning import Lock, Pilots
from .outputs import word
from .pilots import LOCKED
from .port import BenchPort
from .servos import servo_shift

DITHER = 0.15  # radians either way, which costs 1% of the gain
_LOCK_GAIN = 0.4  # the share of a phase error that one period of its dither removes
_LONGEST_JUMP = 0.8  # the share of an output's range by which a lock may go back from a limit
# Levels of the two outputs, from their safe level, to try while no lock holds them.
NUDGES = ((0.0, 0.0), (0.2, 0.0), (0.0, 0.2), (0.2, 0.2), (0.1, -0.1), (-0.1, -0.3))


def dither_period(pilots: Pilots, output: int) -> int:
    """Return it in round trips. Each output's is twice the last one's, so they do not interfere."""
    return (2 * pilots.dither_trips) << output


def slowest_period(pilots: Pilots) -> int:
    """Return the round trips in which every lock has dithered both ways."""
    return dither_period(pilots, len(pilots.locks) - 1)


def lock_registers(pilots: Pilots, setup: Setup) -> dict[str, int]:
    """Return the registers of all the locks. An output with no lock is not dithered."""
    registers = {"dither_trips": pilots.dither_trips.bit_length() - 1}  # as a power of two
    for output, lock in enumerate(pilots.locks):
        values = {"dither": 0, "turn": 0}
        if lock:
            values = _lock_settings(lock, dither_period(pilots, output), setup)
        registers |= {f"slow_{output}_{name}": value for name, value in values.items()}
    return registers


def _lock_settings(lock: Lock, period: int, setup: Setup) -> dict[str, int]:
    level_per_radian = lock.turn / (2 * math.pi)
    # This is what the lock's sum comes to over one period, for each radian of phase error.
    error_per_radian = period * len(LOCKED[lock.pilots]) * lock.amplitude * DITHER
    # At a limit the lock jumps back, by a whole turn if there is room. After half a turn the
    # loop's sign is reversed, which the gateware then undoes.
    room = _LONGEST_JUMP * (setup.slow_high - setup.slow_low)
    jump = next(size for size in (lock.turn, lock.turn / 2, room / 2) if size <= room)
    return {
        "shift": servo_shift(_LOCK_GAIN * level_per_radian / error_per_radian),
        "dither": max(word(DITHER * level_per_radian), 1),
        "turn": round(jump * SAMPLE.one),
    }


def nudge_phases(port: BenchPort, setup: Setup, attempt: int) -> None:
    """Turn the phases, in case the signal lies in the quadrature that the detector does not see.

    Each attempt takes the next of NUDGES. Attempt 0 puts the outputs at their safe level.
    """
    for output, level in enumerate(NUDGES[attempt % len(NUDGES)]):
        port.set_slow(output, setup.slow_safe + level)
