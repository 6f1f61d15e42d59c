"""What travels through the core beside the numbers."""

from amaranth import signed
from amaranth.lib import data

from mfbcim.chip import formats as f
from mfbcim.chip.builds import WORD_BITS, Build
from mfbcim.chip.registers import REGISTERS

from ..lib.ports import fixed

COUNT_BITS = REGISTERS["round_trips"].bits
# Clocks between the starts of two round trips, so that per-trip state is back in its memory.
MIN_SPACING = 6
# Clocks from a round trip's status until that trial is ready for its next.
TURNAROUND = 3

# A word of stream mode's answer, or of a recording; `last` ends a round trip's, or a trial's.
STREAM_REPLY = data.StructLayout({"word": signed(WORD_BITS), "last": 1})
# What the trace keeps of one pulse.
PROBE = data.StructLayout({"amplitude": signed(WORD_BITS // 2), "error": fixed(f.ERROR_FACTOR)})


def tag_layout(build: Build) -> data.StructLayout:
    """The tag that describes one beat of pulses.

    On a folded build a beat lasts several clocks, and its tag stays put for all of them.
    """
    return data.StructLayout(
        {
            "valid": 1,  # the beat's first clock
            "held": 1,  # any of its clocks
            "phase": range(build.clocks_per_sample),  # which of them
            "first": 1,  # the round trip's first beat
            "last": 1,  # and its last
            "fresh": 1,  # the round trip is a trial's first
            "traced": 1,  # the round trip goes into the trace
            "context": range(build.overlapped_trials),  # which of the overlapped trials
            "beat": range(build.beats),  # its place in the round trip
            "present": build.samples_per_clock,  # lanes that hold a pulse
        }
    )


def field_format(build: Build) -> f.Format:
    """An external field h, as wide as this build takes it."""
    return f.FIELD._replace(bits=build.arithmetic.field_bits)


# The *drive*: what the law sets for one round trip.
DRIVE = data.StructLayout(
    {
        "pump": signed(f.PUMP.bits),
        "target": signed(f.INTENSITY.bits),
        "gain": signed(f.MANTISSA.bits),
        "beta": signed(f.MANTISSA.bits),
        "self_gain": signed(f.SELF_GAIN.bits),
    }
)


def status_layout(build: Build) -> data.StructLayout:
    """How a round trip came out."""
    return data.StructLayout(
        {
            "valid": 1,
            "context": range(build.overlapped_trials),
            "traced": 1,
            "improved": 1,  # no earlier round trip of the trial was as low
            "done": 1,  # the trial is over
            "trips": COUNT_BITS,  # round trips so far, this one included
            "energy": signed(f.ENERGY.bits),
            "rise": signed(f.ENERGY.bits + 1),  # E - E_opt
            "pump": signed(f.PUMP.bits),  # as in force during the round trip
            "target": signed(f.INTENSITY.bits),
        }
    )
