"""Registers of the bench interface, and the fixed delays that the host must allow for."""

from enum import IntEnum, IntFlag

from ..builds import Build
from ..formats import SAMPLE, Format
from .core import BENCH_LEAD
from .pilots import MAX_SLOT_CLOCKS, Event
from .schema import Access, Block, Register, Window

READ, SETTING, PUSH = Access.READ, Access.SETTING, Access.PUSH

DAC_GAIN = Format(16, 10, "DAC full scales for one full scale of feedback")
PUMP_GAIN = Format(16, 13, "DAC full scales for a pump rate of one")

FRAME_BITS = 18
MARK_BITS = FRAME_BITS + 3  # a clock of the frame, and one of up to eight lanes
TABLE_ENTRIES = 1024
CAPTURE_SAMPLES = 2048
FLAGGED_TRIALS = 1024
# Clocks from the ADC's pins to the controller, with the equaliser off.
ADC_CLOCKS = 3
# Clocks by which a DAC's sweep leads its words, to fetch the pilots' levels.
PILOT_LEAD = 2
RATE_GATE = 1 << 16  # control clocks over which the laser's are counted,
RATE_PRESCALE = 4  # in units of this many
# A laser may pass its limit by this share, so that two crystals need not agree.
RATE_MARGIN = 0.002
# The settings whose values at reset come from the board and the options of its build.
BUILT_IN = ("watchdog", "adc_coding", "dac_coding", "dac_safe", "pump_dac_safe", "slot_clocks")


class Fault(IntFlag):
    """Why the outputs disarmed themselves."""

    CLOCK = 1
    SYNC = 2
    DEADLINE = 4
    HOST = 8


class Source(IntEnum):
    """What a capture records."""

    SLOTS = 0  # the ADC, once a slot
    WORDS = 1  # the stored feedback words
    CONDITIONED = 2  # each slot as the controller and the pilots have it
    CLOCKS = 3  # the ADC, in every clock


class Span(IntEnum):
    """Which slots of each round trip it records."""

    ALL = 0
    SPINS = 1
    PILOTS = 2


def level_of(code: int, coding: int) -> int:
    """The word that a code on a DAC's pins stands for."""
    return (code ^ coding ^ SAMPLE.one) - SAMPLE.one


def _lane_clocks(build: Build) -> int:
    """A wide build takes a clock more, to shift its output words to the lane of their mark."""
    return 1 if build.is_wide else 0


def added_latency(build: Build) -> int:
    """Clocks that the bench interface adds to the controller's latency, with no conditioning."""
    return ADC_CLOCKS + 11 + _lane_clocks(build)


def pin_lag(build: Build) -> int:
    """With equal marks, the first DAC word leaves this many clocks after the first sample came."""
    return PILOT_LEAD + 6 + ADC_CLOCKS - BENCH_LEAD + _lane_clocks(build)


def _output(name: str, what: str) -> list[Register]:
    return [
        Register(f"{name}_at", SETTING, MARK_BITS, f"Mark of the {what}: clock x width + lane."),
        Register(f"{name}_offset", SETTING, SAMPLE, f"The level that gives no {what}."),
        Register(f"{name}_spare", SETTING, SAMPLE, "Added to that in the spare slots."),
        Register(f"{name}_probe", SETTING, SAMPLE, "Added to it in a probe's spin slots."),
        Register(f"{name}_code", READ, SAMPLE.bits, "The code on its pins, in the first lane."),
    ]


def _guard(name: str) -> list[Register]:
    return [
        Register(f"{name}_low", SETTING, SAMPLE, "Least level while armed; fixed by arming."),
        Register(f"{name}_high", SETTING, SAMPLE, "Greatest level while armed; likewise."),
        Register(f"{name}_safe", SETTING, SAMPLE.bits, "The code on the pins while not armed."),
    ]


INTERLOCK = Block(
    "Bench interlock",
    0x0080,
    [
        Register("select_laser", PUSH, 1, "1: run the controller on the laser's clock. 0: do not."),
        Register(
            "on_laser", READ, 1, "It does. Cleared for good if that clock stops or is too fast."
        ),
        Register("own_clock", SETTING, 1, "Leave the laser, and let the outputs arm without it."),
        Register("laser_present", READ, 1, "The laser's clock is running."),
        Register("laser_too_fast", READ, 1, "It is not yet known to be within `build_laser_hz`."),
        Register(
            "laser_rate",
            READ,
            RATE_GATE.bit_length(),
            f"Laser clocks / {RATE_PRESCALE} in the last {RATE_GATE} control clocks.",
        ),
        Register(
            "laser_timeout",
            SETTING,
            8,
            f"Control clocks that {RATE_PRESCALE} laser clocks may take.",
            32,
        ),
        Register(
            "watchdog", SETTING, 31, "Control clocks that the next lease lasts, unless renewed."
        ),
        Register("lease", PUSH, 32, "Begins a lease with this key, if not 0. Ends any that holds."),
        Register("keep_alive", PUSH, 32, "Renews the lease, if this is its key."),
        Register("leased", READ, 1, "A lease holds. The outputs can be armed only then."),
        Register("dac_coding", SETTING, SAMPLE.bits, "A level XOR this is either DAC's code."),
        *_guard("dac"),
        *_guard("pump_dac"),
        Register("slow_low", SETTING, SAMPLE, "Least level of the slow outputs; fixed by arming."),
        Register("slow_high", SETTING, SAMPLE, "Their greatest; likewise."),
        Register("slow_safe", SETTING, SAMPLE, "Their level while not armed."),
    ],
)

BENCH = Block(
    "Bench",
    0x0280,
    [
        Register("arm", PUSH, 1, "1: clear `faults` and the clip counts, and arm. 0: disarm."),
        Register("armed", READ, 1, "The DACs are driven."),
        Register("faults", READ, len(Fault), "Sticky: 1 clock, 2 sync, 4 deadline, 8 host."),
        Register("driven_trial", READ, 31, "The last trial that gave feedback."),
        Register("driven_trips", READ, 32, "Round trips driven since arming, up to 2^31."),
        Register("adc_clipped", READ, 32, "Beats of a run with a sample at the ADC's rails."),
        Register("dac_clipped", READ, 32, "Clocks in which a limit cut the feedback."),
        Register("pump_dac_clipped", READ, 32, "Clocks in which a limit cut the pump."),
        Register("frame_clocks", SETTING, FRAME_BITS, "Clocks in a round trip, at least 8.", 160),
        Register(
            "slot_clocks",
            SETTING,
            MAX_SLOT_CLOCKS.bit_length(),
            f"Clocks in a slot: from the build's fold to {MAX_SLOT_CLOCKS}, or 1 if it is wide.",
            1,
        ),
        Register("sample_at", SETTING, FRAME_BITS, "The clock that announces the first spin."),
        Register("dark_trips", SETTING, 16, "Round trips with no drive before each trial."),
        Register("triggered", SETTING, 1, "Each trial waits for a rising edge on `trigger_in`."),
        Register(
            "awaiting_trigger", READ, 1, "A trial is ready, and such an edge would count now."
        ),
        Register("sag_trips", SETTING, 16, "The most for which a sagged gain starts those again."),
        Register("flag_trips", SETTING, 8, "Round trips after a trial in which events flag it."),
        Register("events", READ, len(Event), "Those since `capture_start`, as in `flags`."),
        Register("sync_follow", SETTING, 1, "Frames start at `sync_in`, and a slip is a fault."),
        Register("sync_locked", READ, 1, "The last frame ended as `sync_in` rose."),
        Register("sync_period", READ, FRAME_BITS, "Clocks between its last two rises; 0: none."),
        Register("adc_coding", SETTING, SAMPLE.bits, "ADC code XOR this is two's complement."),
        Register("dac_gain", SETTING, DAC_GAIN, "Gain and polarity of the feedback.", DAC_GAIN.one),
        *_output("dac", "feedback"),
        Register("pump_dac_gain", SETTING, PUMP_GAIN, "Gain and polarity of the pump."),
        *_output("pump_dac", "pump"),
        Register("probe_trips", SETTING, 16, "Round trips that a probe lasts.", 1),
        Register("capture_span", SETTING, 2, "0 all slots, 1 the spins, 2 the pilots."),
        Register(
            "capture_source",
            SETTING,
            2,
            "0 the ADC once a slot, 1 stored feedback, 2 conditioned slots, 3 every ADC sample.",
        ),
        Register("capture_skip", SETTING, 24, "Beats to pass over before capturing."),
        Register("capture_every", SETTING, 16, "Round trips to pass over after each that is kept."),
        Register("capture_on_scan", SETTING, 1, "A capture waits for the start of a scan."),
        Register("capture_start", PUSH, 1, "Capture from the next frame. 1: probe as well."),
        Register("captured", READ, CAPTURE_SAMPLES.bit_length(), "Samples in `capture` so far."),
    ],
    [
        Window("linearise", PUSH, 0x1000, TABLE_ENTRIES, "Added to a level, by its top 10 bits."),
        Window("capture", READ, 0x1800, CAPTURE_SAMPLES // 2, "Two 16-bit samples a word."),
        Window(
            "flags",
            READ,
            0x1C00,
            FLAGGED_TRIALS,
            "By trial: 1 gain sagged, 2 phase slipped, 4 ADC clipped, 8 relocked.",
        ),
    ],
)
