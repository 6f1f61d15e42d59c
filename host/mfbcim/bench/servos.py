"""Settings, from a calibration, for what the gateware does with the pilots' sums.

Two servos act in every round trip. The baseline follows the dark pilots, and is subtracted from
the ADC's samples. The null follows the steady pilots' imbalance, and is added to the DAC's level.
The gateware also averages the alternating pilots' gain, to flag trials in which it sags.
"""

import math
from functools import cache

import numpy as np

from ..chip.formats import SAMPLE
from ..chip.registers import REGISTERS
from ..chip.registers.pilots import FLIP_TRIPS, SERVO_BOOST
from ..jobs.calibration import Calibration
from .outputs import word
from .pilots import ALTERNATING, DARK

SAGGED = 0.7  # the share of the calibrated gain below which a trial is flagged
_SAG_DEVIATIONS = 7  # of the averaged noise, that must lie between the usual gain and a sag
_MAX_SMOOTHING = 5
_USUAL_PILOT_GAIN = 0.15  # until it has been measured
_SAG_WAIT_DITHERS = 256  # times `dither_trips`, for which a new trial waits for the gain to return
_NULL_LIMIT = 0.25  # the furthest that the servo may move the null, as a level
MAX_SHIFT = REGISTERS["null_shift"].limits[1]  # at which a servo all but stands still
_MODELLED_TRIPS = 400
_RUNAWAY = 1e6  # keeps the error of an unstable loop from overflowing


def servo_shift(factor: float) -> int:
    """Return the shift that makes a servo move by about `factor` times its error."""
    return min(max(round(SERVO_BOOST - math.log2(factor)), 0), MAX_SHIFT)


@cache
def baseline_shifts(direct: float, summed: float) -> tuple[int, int]:
    """Return the shifts of the baseline's integral term and of its lead, or proportional, term.

    A unit of baseline lowers a slot by `direct` at once. Behind AC coupling it also lowers it by
    `summed` more in each round trip, through the equaliser's tail.

    Every pair of shifts is tried on a model of that loop, under three disturbances: a blip of
    noise in the dark pilots, a step in the light, and, behind AC coupling, a step in the offset,
    which the tail turns into a ramp. The pair that leaves the least squared error wins.
    """
    gains = len(DARK) * 2.0 ** (SERVO_BOOST - np.arange(MAX_SHIFT + 1))
    integral_gains, lead_gains = gains[:, None], gains[None, :]
    # The arrays below have three axes: the disturbance, the integral's shift and the lead's.
    sizes = [1, 0.5, 0.03] if summed else [1, 0.25, 0]
    blip, step, ramp = np.diag(sizes)[:, :, None, None]
    integral = tail = baseline = cost = np.zeros((len(sizes), len(gains), len(gains)))
    for trip in range(_MODELLED_TRIPS):
        tail = tail - summed * baseline + ramp
        error = np.clip(tail + step - direct * baseline, -_RUNAWAY, _RUNAWAY)
        measured = error + blip if trip == 0 else error
        integral = integral + integral_gains * measured
        baseline = integral + lead_gains * measured
        cost = cost + error**2
    integral_shift, lead_shift = np.unravel_index(cost.sum(axis=0).argmin(), cost.shape[1:])
    return int(integral_shift), int(lead_shift)


def null_trips(calibration: Calibration) -> float:
    """Return the time constant of the null's servo, which must be well beyond the cavity's."""
    return max(4 / calibration.loss, 32)


def gain_smoothing(calibration: Calibration) -> int:
    """Return n, such that noise alone does not make a gain sag over 2^n pairs of round trips."""
    assert calibration.pilots is not None
    margin = (1 - SAGGED) * (calibration.pilots.gain or _USUAL_PILOT_GAIN)
    trips = (_SAG_DEVIATIONS * calibration.noise / margin) ** 2 / len(ALTERNATING)
    pairs = max(trips, 1) / 2
    return min(max(math.ceil(math.log2(pairs)), 0), _MAX_SMOOTHING)


def flag_trips(calibration: Calibration) -> int:
    """Return the most round trips that the pilots take to show a slip of the phase."""
    if calibration.pilots is None:
        return 0
    return FLIP_TRIPS + (2 << gain_smoothing(calibration))


def servo_registers(calibration: Calibration, frame_clocks: int) -> dict[str, int]:
    """Return the registers of both servos and of the watch on the gain."""
    pilots, conditioning = calibration.pilots, calibration.conditioning
    assert pilots is not None
    integral_shift, lead_shift = baseline_shifts(
        direct=sum(conditioning.taps) if conditioning.taps else 1,
        summed=conditioning.tail * frame_clocks,
    )
    longest_wait = REGISTERS["sag_trips"].limits[1]
    return {
        "sag_trips": min(_SAG_WAIT_DITHERS * pilots.dither_trips, longest_wait),
        "flag_trips": flag_trips(calibration),
        "pilot_pump": word(pilots.pump),
        "baseline_shift": integral_shift,
        "baseline_lead": lead_shift,
        "null_shift": servo_shift(1 / null_trips(calibration) / abs(pilots.null_slope or 1)),
        "null_limit": word(_NULL_LIMIT),
        "gain_smoothing": gain_smoothing(calibration),
        "gain_low": round(SAGGED * len(ALTERNATING) * pilots.gain * SAMPLE.one),
    }
