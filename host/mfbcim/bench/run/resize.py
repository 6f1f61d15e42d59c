"""Changes the number of spins on an armed bench, without losing its locks.

The pilots follow the last spin. They must stay on the same pulses, in which their light has built
up, so a smaller problem starts later in the round trip:

    the largest problem   |========= spins =========|pilots|.... spare ....|
    a smaller one         |.. spare ..|=== spins ===|pilots|.... spare ....|
"""

from dataclasses import replace

from ...chip.registers.pilots import SLOW_OUTPUTS
from ..configured import ConfiguredBench
from ..locks import slowest_period
from ..servos import MAX_SHIFT

# The baseline's servo is not among these. It recovers in a few round trips, and behind AC coupling
# it must never stop.
_SLOW_LOOP_SHIFTS = ("null_shift", *(f"slow_{k}_shift" for k in range(SLOW_OUTPUTS)))
_STRAY_LIFETIMES = 2  # in which a drive that met the wrong pulses fades
_CATCH_UP_PERIODS = 4  # of the slowest dither, in which the locks make up for their pause


def resize(bench: ConfiguredBench, spins: int) -> None:
    """Give the round trip so many spin slots, and wait until they are dark. No run may be on."""
    registers = bench.port.registers
    freed_slots = registers["spins"] - spins
    if not freed_slots:
        return
    if bench.calibration.pilots is None:
        registers["spins"] = spins
    else:
        _move_spins(bench, spins, bench.timing.first_slot + freed_slots)
    bench.port.pass_trips(bench.calibration.dark_trips)  # a spare slot may have been lit


def _move_spins(bench: ConfiguredBench, spins: int, first_slot: int) -> None:
    """The count and the marks cannot change in one clock, so the pilots are briefly out of place.

    The slow loops are paused until what the pilots show can be trusted again.
    """
    port, period = bench.port, slowest_period(bench.pilots)
    shifts = port.registers.read(*_SLOW_LOOP_SHIFTS)
    with port.registers.held_back():
        port.registers.write({**dict.fromkeys(shifts, MAX_SHIFT), "spins": spins})
    bench.set_frame(replace(bench.timing, first_slot=first_slot), bench.calibration.sync)
    bench.pass_lifetimes(_STRAY_LIFETIMES, extra_trips=period)
    port.registers.write(shifts)
    port.pass_trips(_CATCH_UP_PERIODS * period)
