"""The arguments that name a capture and say how to read it."""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace

from ..bench.recorded.framing import Framing
from ..bench.recorded.receiver import Receiver
from ..errors import InputError
from ..files.source import name_of
from ..jobs.calibration import Calibration
from ..printable import printable
from ..problems.problem import Problem
from ..problems.readers.capture import open_capture
from ..problems.readers.capture.channels import Capture
from ..problems.readers.capture.pulses import pulse_channels, round_trips
from ..problems.readers.options import DECIMALS
from ..results.replay import Trips
from ..util.validation import as_number

_ANSWERS = {"yes": True, "no": False}
# Any of these says that the capture is a waveform. Each is a field of `Framing` too.
_FRAMING = ("slots", "samples_per_pulse", "first_slot", "adc_range", "offset", "start")


def add_capture_options(parser: argparse.ArgumentParser) -> None:
    capture = parser.add_argument(
        "capture",
        metavar="CAPTURE",
        help="an oscilloscope's export, other text, .npy, .npz or .mat, or a stored RUN; "
        "- is standard input",
    )
    # A stored run needs none. With nargs="?", no option could stand between the two files.
    capture.required = False
    group = parser.add_argument_group("how to read the capture")
    group.add_argument(
        "--unit", default=1.0, help="the amplitude g m of a 1 in the capture (default: 1)"
    )
    group.add_argument(
        "--channel", metavar="C", help="the one channel that has the pulses: a heading or a number"
    )
    group.add_argument(
        "--time-column",
        choices=_ANSWERS,
        help="whether the first column is a time or an index (default: decide by its content)",
    )
    group.add_argument(
        "--segments",
        choices=("joined", "trials"),
        default="joined",
        help="whether segments follow on in one trial (the default), or each starts a trial",
    )
    group.add_argument(
        "--capture-decimal", choices=DECIMALS, metavar="MARK", help="its decimal mark, . or ,"
    )
    group.add_argument("--capture-variable", metavar="NAME", help="which array of a .mat or .npz")

    group = parser.add_argument_group("a waveform, with several samples a pulse or spare slots")
    group.add_argument(
        "--calibration", metavar="FILE", help="treat the samples as this bench's gateware would"
    )
    group.add_argument("--slots", type=int, metavar="S", help="slots in a round trip")
    group.add_argument(
        "--samples-per-pulse", type=float, metavar="P", help="which need not be a whole number"
    )
    group.add_argument(
        "--first-slot",
        type=int,
        metavar="K",
        help="pulses in the capture before the first spin (default: find it)",
    )
    group.add_argument(
        "--adc-range",
        type=float,
        metavar="V",
        help="the ADC's full scale in volts (default: 1, and whole numbers are the ADC's codes)",
    )
    group.add_argument(
        "--offset", type=float, metavar="X", help="a number to subtract from every sample"
    )
    group.add_argument(
        "--trigger", metavar="C", help="the channel of the trigger pin; each rise starts a trial"
    )
    group.add_argument(
        "--start",
        type=float,
        metavar="SECONDS",
        help="the time at which the first trial starts: 0 if the trigger pin set the capture off",
    )


def _framing(
    args: argparse.Namespace, spins: int, calibration: Calibration | None, trial_length: int | None
) -> Framing | None:
    """Return what the options say of a waveform, or None if each number is a pulse."""
    given = {name: getattr(args, name) for name in _FRAMING if getattr(args, name) is not None}
    if not (given or calibration or args.trigger):
        return None
    return Framing(spins, calibration, round_trips=trial_length, **given)


def _waveform_trips(
    capture: Capture, args: argparse.Namespace, framing: Framing, remarks: list[str]
) -> Iterator[Trips]:
    trigger = None if args.trigger is None else capture.find_channel(args.trigger)
    others = [at for at in capture.channels if at != trigger]
    channels = others if args.channel is None else [capture.find_channel(args.channel)]
    slots = framing.slots or (framing.calibration.slots if framing.calibration else None)
    # Unless an option speaks of times or of samples, a row as wide as a round trip is one.
    may_be_rows = all(x is None for x in (trigger, framing.start, framing.samples_per_pulse))
    if len(channels) == 1:
        remarks.append(f"a waveform in {capture.names(channels)}")
    elif may_be_rows and slots and len(channels) % slots == 0:
        framing = replace(framing, samples_per_pulse=len(channels) // slots)
        remarks.append(f"a round trip in each row, in {capture.names(channels)}")
    else:
        names = capture.names(capture.channels)
        raise InputError(f"choose the channel that has the pulses with --channel; it has {names}")
    receiver = Receiver(capture, channels, trigger, framing)
    yield from receiver.round_trips()
    remarks += receiver.remarks()


def _pulse_trips(
    capture: Capture, args: argparse.Namespace, problem: Problem, remarks: list[str]
) -> Iterator[Trips]:
    if args.channel is None:
        channels = pulse_channels(capture, problem.n, problem.labels or ())
    else:
        channels = [capture.find_channel(args.channel)]
    for values, begins_segment in round_trips(capture, channels, problem.n):
        yield Trips(values, begins_segment)
    if len(channels) == problem.n:
        remarks.append(f"a round trip in each row, with its pulses in {capture.names(channels)}")
    else:
        remarks.append(f"pulse after pulse in {capture.names(channels)}, with no spare slots")


def trips_from(
    args: argparse.Namespace,
    problem: Problem,
    calibration: Calibration | None,
    trial_length: int | None,
) -> Iterator[Trips]:
    """Yield the capture's amplitudes g m, and then say on standard error how it was read."""
    unit = as_number("--unit", args.unit)
    if calibration and unit != 1:
        raise InputError("a calibration sets the unit; give the ADC's full scale with --adc-range")
    framing = _framing(args, problem.n, calibration, trial_length)
    remarks: list[str] = []
    with open_capture(
        args.capture,
        problem.n,
        problem.labels,
        time_column=_ANSWERS.get(args.time_column),
        decimal=args.capture_decimal,
        variable=args.capture_variable,
    ) as capture:
        if framing:
            blocks = _waveform_trips(capture, args, framing, remarks)
        else:
            blocks = _pulse_trips(capture, args, problem, remarks)
        for amplitudes, begins_segment, begins_trial in blocks:
            if begins_segment and args.segments == "trials":
                begins_trial = True
            yield Trips(amplitudes * unit, begins_segment, begins_trial)
        remarks += capture.remarks()
    print(printable(f"{name_of(args.capture)}: {'; '.join(remarks)}"), file=sys.stderr)
