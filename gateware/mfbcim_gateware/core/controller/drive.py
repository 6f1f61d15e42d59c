"""The drive: the pump, target and gains that hold for the whole of one round trip's answer."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from mfbcim.chip import formats as f
from mfbcim.chip.builds import Build

from ...lib.memories import SmallStore
from ...lib.ports import beat_of, fixed, registers, share
from ..lanes import BeatPipeline
from ..layouts import DRIVE, status_layout, tag_layout
from .magnitude import Magnitude

# Clocks from a beat's `answer_tag` until the drive that goes with it.
DRIVE_TIME = 1
_STARTS = tuple(f"{name}_start" for name in DRIVE.members)


def ramp_word(ramp: Value) -> Value:
    """A ramp's value, without the extra places that it keeps for small steps."""
    return ramp.shift_right(f.RAMP.fraction)


class DriveStage(wiring.Component):
    """Keeps what one round trip leaves for the same trial's next, and gives it with the answer.

    That is the drive, which the law set from the energy, and the amplitudes' mean magnitude, which
    multiplies h. Both act one round trip late, because the feedback does not wait for them. A
    trial's first round trip has the schedules' starting values, and a mean of zero.
    """

    def __init__(self, build: Build) -> None:
        self.build = build
        settings = ("use_fields", "steady_magnitude", "magnitude_shift", "magnitude_scale")
        super().__init__(
            {
                "registers": In(registers(*_STARTS, *settings)),
                "amplitude_tag": In(tag_layout(build)),
                "amplitudes": In(beat_of(f.SAMPLE, build)),  # with their tag
                "status": In(status_layout(build)),  # from the law,
                "next_drive": In(DRIVE),  # with the drive for that trial's next round trip
                "answer_tag": In(tag_layout(build)),
                "drive": Out(DRIVE),  # at DRIVE_TIME, for every beat of the round trip
                "magnitude": Out(fixed(f.MANTISSA)),  # likewise: what multiplies h
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r, tag = Module(), self.registers, self.answer_tag
        drives = SmallStore(m, "drives", DRIVE, self.build.overlapped_trials)
        drives.write(self.status.context, self.next_drive, self.status.valid)
        first_drive = Cat(ramp_word(getattr(r, name)) for name in _STARTS)
        stored_drive = drives[tag.context]

        chosen_magnitude = r.steady_magnitude
        if self.build.arithmetic.follows_magnitude:
            steady = Signal(reset_less=True)
            m.d.sync += steady.eq(r.steady_magnitude.any())
            mean = Mux(tag.fresh, 0, self._mean_magnitudes(m)[tag.context])
            chosen_magnitude = Mux(steady, r.steady_magnitude, mean)

        drive = Signal(DRIVE, reset_less=True)
        magnitude = Signal(fixed(f.MANTISSA), reset_less=True)
        with m.If(tag.valid & tag.first):
            m.d.sync += [
                drive.eq(Mux(tag.fresh, first_drive, stored_drive)),
                magnitude.eq(Mux(r.use_fields, chosen_magnitude, 0)),
            ]
        m.d.comb += [self.drive.eq(drive), self.magnitude.eq(magnitude)]
        return m

    def _mean_magnitudes(self, m: Module) -> SmallStore:
        """For each overlapped trial, the mean magnitude over its last finished round trip."""
        m.submodules.magnitude = block = Magnitude(self.build)
        share(m, self.registers, block.registers)
        m.d.comb += [block.tag.eq(self.amplitude_tag), block.amplitudes.eq(self.amplitudes)]
        means = SmallStore(m, "magnitudes", block.mean.shape(), self.build.overlapped_trials)
        end = BeatPipeline(m, self.build, self.amplitude_tag).tag(block.delay).value
        means.write(end.context, block.mean, end.valid & end.last)
        return means
