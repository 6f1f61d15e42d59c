"""mfbcim calibrate: measures a bench, stores the calibration, and reports what it found."""

import argparse
import math
import sys
from contextlib import closing

from ..bench.calibrate import Measurements, calibrate
from ..bench.calibrate.plot import plot_measurements
from ..bench.calibrate.stored_setup import setup_for
from ..bench.port import bench_driver
from ..bench.run import output_registers
from ..devices import open_device
from ..files.atomic import check_distinct
from ..jobs.calibration import Calibration
from ..jobs.conditioning import Conditioning, Pilots, Quality
from ..jobs.settings import checked
from .expectation import expectation
from .keeping import keep
from .overwriting import (
    CALIBRATION,
    add_force_option,
    check_figure,
    check_output,
    holds_something_else,
)
from .page_options import add_watch_options, watching
from .setup_options import add_setup_flags
from .setup_options import integer as integer  # released under this module


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        required=True,
        metavar="D",
        help="the board that drives the bench: a serial port, a pyserial URL or pynq",
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="store the calibration in this file, as JSON; if it holds one, its setup is kept",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the measurements in this .png, .pdf or .svg file"
    )
    add_force_option(parser)
    add_watch_options(parser)
    group = parser.add_argument_group(
        "the setup, which cannot be measured",
        "Each flag changes the setup that --out or --setup holds; the defaults are for a bench "
        "that has none. Levels are shares of a DAC's full scale; codes may be in hex.",
    )
    group.add_argument(
        "--setup", metavar="FILE", help="for a new --out, start from this calibration's setup"
    )
    add_setup_flags(group)
    parser.add_argument(
        "--full-scale",
        metavar="X",
        help="the paper's amplitude g mu that fills the ADC (default: measured from how the "
        "pulses saturate)",
    )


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


def _summary(seen: Measurements) -> str:
    """Return the report that the command prints, with a line for each part of the bench."""
    calibration = seen.calibration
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
        "expect": expectation(calibration, seen.most_spins),
    }
    return "\n".join(f"{name:<11}{text}" for name, text in lines.items())


def _deliver(args: argparse.Namespace, seen: Measurements) -> str:
    """Store the calibration, print its summary and draw it. Return the summary."""
    keep("the calibration", seen.calibration.save, args.out)
    print(summary := _summary(seen), flush=True)
    print(f"stored the calibration in {args.out}", file=sys.stderr)
    if args.plot:
        plot_measurements(seen, args.plot)
        print(f"drew what was seen in {args.plot}", file=sys.stderr)
    output_registers(seen.calibration)  # raises now if no run could use these gains
    return summary


def run(args: argparse.Namespace) -> int:
    full_scale = checked("full_scale", args.full_scale)
    check_output(args.out, CALIBRATION, args.force)
    if args.plot:
        check_figure(args.plot, args.force)
    check_distinct(args.out, args.plot)
    check_distinct(args.setup, args.plot)
    # --force may replace another kind of file, but not a damaged calibration and its limits.
    foreign = args.force and holds_something_else(args.out, CALIBRATION)
    setup = setup_for(args.out, args.setup_changes, args.setup, discard_unreadable=foreign)
    with watching(args) as watch:

        def report(step: str) -> None:
            print(step, file=sys.stderr)
            watch.feed.post(step=step)

        with closing(open_device(args.device, None)) as device, watch.over(device):
            seen = calibrate(bench_driver(device), setup, full_scale, report, watch)
        watch.feed.post(summary=_deliver(args, seen))
    return 0
