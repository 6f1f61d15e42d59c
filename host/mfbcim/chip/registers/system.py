"""Registers on the control clock: who the gateware is, and its three pipes."""

from ..formats import SAMPLE
from .schema import Access, Block, Register

MAGIC = 0x4D43494D  # "MCIM"
MAP_VERSION = 3
IDENTITY_DIGITS = 8  # hexadecimal, of a design's hash

READ, PUSH, POP = Access.READ, Access.PUSH, Access.POP

SYSTEM = Block(
    "System",
    0x0000,
    [
        Register("magic", READ, 32, f"Always {MAGIC:#x}."),
        Register("map_version", READ, 16, "The version of this map."),
        Register("build_spins", READ, 16, "Most spins."),
        Register("build_weight_bits", READ, 8, "Bits in a weight."),
        Register("build_samples_per_clock", READ, 8, "Samples in a beat."),
        Register("build_clocks_per_sample", READ, 8, "Clocks in a beat."),
        Register("build_sample_bits", READ, 8, "Bits in a converter word."),
        Register("build_has_bench", READ, 1, "Whether the bench interface is there."),
        Register("build_clock_hz", READ, 32, "The control clock's nominal rate."),
        Register("build_latency", READ, 8, "Clocks from the last sample to the first feedback."),
        Register("build_turnaround", READ, 8, "Least clocks from a last sample to the next first."),
        Register("build_lean", READ, 1, "Its lanes are lean: some settings are constants."),
        Register("build_coupling_bits", READ, 8, "Bits of a sample that J multiplies."),
        Register("build_simulated", READ, 1, "It runs in a simulator, and not at that rate."),
        Register("build_laser_hz", READ, 32, "The fastest laser clock that it takes."),
        Register("build_dac_coding", READ, SAMPLE.bits, "`dac_coding` at reset."),
        Register("build_dac_safe", READ, SAMPLE.bits, "`dac_safe` at reset."),
        Register("build_pump_dac_safe", READ, SAMPLE.bits, "`pump_dac_safe` at reset."),
        Register("build_recorder", READ, 32, "The samples that its recorder holds."),
        Register("build_identity", READ, 32, "The start of its design's hash; 0 in a simulator."),
        Register("control_clocks", READ, 32, "A free-running count of control clocks."),
        Register("scratch", Access.SETTING, 32, "Free for testing a link."),
        Register("weights", PUSH, 32, "Pipe: J, column by column, each packed into whole words."),
        Register("samples", PUSH, 32, "Pipe: one streamed sample a word, sign-extended."),
        Register("samples_room", READ, 16, "Words that `samples` can take now."),
        Register("samples_lost", READ, 1, "A write found `samples` full. Cleared by `flush`."),
        Register("feedback", POP, 32, "Pipe: a stream's feedback, pump and energy; a recording."),
        Register("feedback_level", READ, 16, "Words waiting in `feedback`."),
        Register(
            "flush", PUSH, 1, "Abandon any run, disarm, leave the laser, and empty the pipes."
        ),
        Register("flushing", READ, 1, "That is not yet done."),
    ],
)

# Words that follow each round trip's feedback in the pipe: the pump, then the energy.
STREAM_TRAILER = 2
PIPE_WORDS = 2048
