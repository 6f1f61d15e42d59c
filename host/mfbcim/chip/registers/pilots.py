"""Registers that condition a bench's signal, and that track it through the pilot slots.

Only a build of one sample a clock has the logic behind them.
"""

from enum import IntFlag

from ..builds import Build
from ..formats import SAMPLE, Format
from .schema import Access, Block, Register, Window

READ, SETTING, PUSH = Access.READ, Access.SETTING, Access.PUSH

TAP = Format(18, 15, "the weight of one ADC sample in a slot's amplitude")
EMPHASIS = Format(16, 15, "the share of the last slot's DAC word that is added to this one's")
PILOT_SUM = Format(18, 13, "a signed sum of one round trip's pilots, in full scales")
SCAN_STEP = Format(26, 25, "what a scan adds to a slow output in a round trip, in full scales")

MAX_SLOT_CLOCKS = 16
EQUALISER_SLOTS = 4
MAX_PILOTS = 256
# Clocks that each adds to the latency, when it is on.
EQUALISER_CLOCKS, EMPHASIS_CLOCKS = 3, 1
# A servo moves its level by its error, times 2^this, over 2^shift.
SERVO_BOOST = 4
SLOW_OUTPUTS = 2
# Between trials, a lock goes back when it is within its turn over 2^this of a limit.
RELOCK_SHIFT = 3
# Round trips after a change of polarity in which the pilots still show the old one.
FLIP_TRIPS = 3

PILOT_SUMS = ("dark", "gain", "imbalance", "lock_0", "lock_1")
# A word of `pattern`, from its low bits. Each sum has a weight of -1, 0 or 1.
PILOT_FIELDS = {
    "level": SAMPLE.bits,
    "alternates": 1,
    "pumped": 1,
    **dict.fromkeys(PILOT_SUMS, 2),
    "pulsed": 1,  # its level is driven only in a probe
}


class Event(IntFlag):
    """A reason to distrust a trial."""

    SAGGED = 1
    SLIPPED = 2
    CLIPPED = 4
    RELOCKED = 8


def has_pilots(build: Build) -> bool:
    return build.samples_per_clock == 1


def _servo(name: str, what: str) -> list[Register]:
    return [
        Register(name, READ, SAMPLE, what),
        Register(f"set_{name}", PUSH, SAMPLE, "Sets it."),
        Register(
            f"{name}_shift", SETTING, 5, f"It moves by 2^({SERVO_BOOST} - shift) times its error."
        ),
    ]


PILOTS = Block(
    "Conditioning and pilots",
    0x0300,
    [
        Register("equalise", SETTING, 1, "A slot's amplitude is `taps` and `tail` times samples."),
        Register("tail", SETTING, TAP, "The weight of all older samples; it undoes AC coupling."),
        Register("emphasis", SETTING, EMPHASIS, "Pre-emphasis of the feedback DAC."),
        Register("dac_noise", SETTING, 4, "Bits of uniform noise on the feedback, up to 14."),
        Register("pilots", SETTING, MAX_PILOTS.bit_length(), "Slots of `pattern` after the spins."),
        Register("pilot_pump", SETTING, SAMPLE, "Added to the pump's level in pumped pilots."),
        *_servo("baseline", "Subtracted from the ADC's samples. It follows the dark sum."),
        Register("baseline_lead", SETTING, 5, "The same shift, for a term that is not summed.", 31),
        *_servo("null", "Added to `dac_offset`. It follows the imbalance."),
        Register("null_limit", SETTING, SAMPLE.bits - 1, "The most that it may be, either way."),
        Register("pilot_gain", READ, PILOT_SUM, "The gain sum, averaged."),
        Register("gain_smoothing", SETTING, 3, "That average spans 2^smoothing pairs of trips."),
        Register(
            "gain_low",
            SETTING,
            PILOT_SUM.bits - 1,
            "Below this the gain has sagged, and below minus half of it, slipped. 0: never.",
        ),
        Register("flipped", READ, 1, "The feedback's polarity is reversed, to undo a slip."),
        Register("dither_trips", SETTING, 4, "The dithers turn every 2^n and 2^(n + 1) trips."),
        Register("scan_trips", SETTING, 24, "Round trips in each half of a scan; 0: no scan."),
        *(
            register
            for k in range(SLOW_OUTPUTS)
            for register in (
                *_servo(f"slow_{k}", f"The level of slow output {k}. It climbs `lock_{k}`."),
                Register(f"slow_{k}_dither", SETTING, SAMPLE.bits - 1, "Its dither, either way."),
                Register(f"slow_{k}_turn", SETTING, SAMPLE.bits, "How far back a limit sends it."),
                Register(f"slow_{k}_scan", SETTING, SCAN_STEP, "Its step in a scan's first half."),
                Register(f"slow_{k}_code", READ, SAMPLE.bits, "Its pin's duty, in 2^14 clocks."),
            )
        ),
    ],
    [
        Window("pattern", PUSH, 0x0500, MAX_PILOTS, "Each pilot's level, kind and weights."),
        Window(
            "taps",
            PUSH,
            0x0600,
            EQUALISER_SLOTS * MAX_SLOT_CLOCKS,
            f"Word {MAX_SLOT_CLOCKS} t + k weighs the sample t slots and k clocks before the last.",
        ),
    ],
)
