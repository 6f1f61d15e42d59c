"""The report of a calibration: what was found, in words and in a figure."""

import math
import os
from functools import cached_property

from ...jobs.calibration import Calibration
from ...jobs.conditioning import Conditioning, Pilots, Quality
from .expectation import Simulate, expectation
from .measurements import Measurements
from .plot import plot_measurements


class CalibrationReport:
    """What a calibration found. As text, it is the summary that `mfbcim calibrate` prints.

    Attributes:
        calibration: The `Calibration` that it describes.
        most_spins: The size of the largest problem that this build can run on this bench.
    """

    def __init__(self, seen: Measurements, simulate: Simulate) -> None:
        self._seen, self._simulate = seen, simulate
        self.calibration, self.most_spins = seen.calibration, seen.most_spins

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the measurements and their fit in a .png, .pdf or .svg file."""
        plot_measurements(self._seen, path)

    def __str__(self) -> str:
        return self._summary

    @cached_property
    def _summary(self) -> str:
        """A line for each part of the bench. The last takes a simulation, so it is made once."""
        seen, calibration = self._seen, self.calibration
        assert calibration.quality is not None
        loop_delay, _ = calibration.delays
        polarity = "inverted" if calibration.invert else "not inverted"
        lines = {
            "cavity": _describe_cavity(calibration),
            "loop delay": f"{loop_delay:.4g} slots, and {seen.pin_latency} clocks in the gateware",
            "loop gain": f"{calibration.loop_gain:.3f}, {polarity}",
            "modulator": _describe_modulator(calibration),
            "ADC": f"offset {calibration.adc_offset:.4f}, noise {calibration.noise:.4f}, "
            f"full scale {calibration.full_scale:.3g} / g",
            "loss": f"{calibration.loss:.4f} a round trip, so dt = {calibration.dt:.4f} "
            f"if j = {calibration.setup.j:g}",
            "pump": _describe_pump(calibration),
            "signal": _describe_conditioning(calibration.conditioning),
            "pilots": _describe_pilots(calibration.pilots),
            "fit": _describe_quality(calibration.quality),
            "room for": f"{seen.most_spins} spins",
            "expect": expectation(calibration, seen.most_spins, self._simulate),
        }
        return "\n".join(f"{name:<11}{text}" for name, text in lines.items())


def _describe_cavity(calibration: Calibration) -> str:
    rate = f"slots at {calibration.pulse_rate_mhz:.5g} MHz"
    if not calibration.has_cavity:
        return f"none, so the controller supplies the memory; {rate}"
    sync = "following sync_in" if calibration.sync else "with no sync"
    return f"{calibration.slots} {rate}, {sync}"


def _describe_modulator(calibration: Calibration) -> str:
    peak = calibration.modulator_peak
    shape = f"peak at {peak:.3g}" if peak else "linear"
    return f"{shape}, null at {calibration.dac_offset:.4f}"


def _describe_pump(calibration: Calibration) -> str:
    if not calibration.pump_gain:
        return "not connected"
    _, delay = calibration.delays
    return f"p = {calibration.pump_gain:.3g} at full scale, delay {delay:.4g} slots"


def _describe_conditioning(conditioning: Conditioning) -> str:
    clocks, parts = conditioning.slot_clocks or 1, []
    if clocks > 1:
        parts.append(f"{clocks} samples a slot")
    if conditioning.taps:
        parts.append("an equaliser")
    if conditioning.tail:
        # The high-pass's corner frequency, as a share of the pulse rate.
        corner = conditioning.tail * clocks / (2 * math.pi * (sum(conditioning.taps) or 1))
        parts.append(f"a baseline restored behind AC coupling (corner near {abs(corner):.1%})")
    if conditioning.emphasis:
        parts.append(f"pre-emphasis of {conditioning.emphasis:.2f}")
    if conditioning.dac_noise:
        parts.append(f"added noise of {conditioning.dac_noise:.4f}")
    return ", ".join(parts) or "none is needed"


def _describe_pilots(pilots: Pilots | None) -> str:
    if pilots is None:
        return "none"
    held = ["the offset"]
    if pilots.null_slope:
        held.append("the null")
    for output, lock in enumerate(pilots.locks):
        if lock:
            held.append(f"slow output {output} ({lock.turn:.3g} a turn)")
    return f"they watch the gain, and hold {', '.join(held)}"


def _describe_quality(quality: Quality) -> str:
    misfit, expected = quality.misfit, quality.expected_misfit
    parts = [f"probes within {misfit:.4f} of the model, where noise gives {expected:.4f}"]
    if quality.crosstalk is not None:
        parts.append(f"crosstalk {quality.raw_crosstalk:.1%}, now {quality.crosstalk:.1%}")
    if quality.gain_spread is not None:
        parts.append(f"gain steady to {quality.gain_spread:.1%}")
    return "; ".join(parts)
