"""One DAC's timetable: which slots get the controller's words, and what the others get."""

from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.data import View
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from mfbcim.chip.builds import Build
from mfbcim.chip.registers.bench import FRAME_BITS, MARK_BITS, PILOT_LEAD
from mfbcim.chip.registers.pilots import MAX_PILOTS

from ..lib.arithmetic import narrowed
from ..lib.memories import READ_LATENCY
from ..lib.pipeline import Pipeline, Timed
from ..lib.ports import beat_of, registers, share
from .frame import Sweep
from .safety import LEVEL, WORD


class OutputSettings(NamedTuple):
    """The registers that each DAC has one of."""

    at: Signal
    spare: Signal
    probe: Signal
    code: Signal


def output_settings(r: wiring.PureInterface, dac: str) -> OutputSettings:
    return OutputSettings(*(getattr(r, f"{dac}_{name}") for name in OutputSettings._fields))


class Channel(wiring.Component):
    """Spin slots get `words` if those were `due` at the mark. Any other level is `offset` plus the
    probe's, a pilot's or the spare slots'.

    A wide build takes one more clock, to delay them by part of a beat.
    """

    def __init__(self, build: Build) -> None:
        self.build, self.sweep = build, Sweep(build)
        super().__init__(
            {
                "registers": In(registers(self.sweep)),
                "position": In(FRAME_BITS),  # in the frame, in clocks
                "at": In(MARK_BITS),  # where the spin slots begin: clock x width + lane
                "due": In(1),  # at the mark: the controller has answered this round trip
                "probing": In(1),  # at the mark: this round trip is a probe's
                "offset": In(LEVEL),  # the level that gives no light
                "probe": In(LEVEL),  # the spin slots' level in a probe
                "spare": In(LEVEL),  # the level after the pilots
                "flipped": In(1),  # reverse those two, and the pilots
                "mark": Out(1),  # `beat` starts in the next clock
                "pilot": Out(range(MAX_PILOTS)),  # the pilot that is wanted,
                "pilot_level": In(LEVEL),  # and two clocks later its level,
                "pilot_flipped": In(1),  # whether that is reversed,
                "pilot_pulsed": In(1),  # and whether it is driven only in a probe
                "beat": Out(range(build.beats)),  # the beat that is wanted,
                "words": In(beat_of(WORD, build)),  # and two clocks later its words
                "levels": Out(beat_of(WORD, build)),  # every slot's, with `words`
                "tick": Out(1),  # in a slot's first clock
            }
        )

    def _delayed(self, m: Module, beat: Value) -> Value:
        """The stream of beats, later by the mark's lane."""
        width = self.build.samples_per_clock
        if width == 1:
            return beat
        bits = len(beat) // width
        before, result = Signal(len(beat), reset_less=True), Signal(len(beat), reset_less=True)
        m.d.sync += before.eq(beat)
        with m.Switch(self.at[: exact_log2(width)]):
            for lanes in range(width):
                with m.Case(lanes):
                    m.d.sync += result.eq(Cat(before, beat)[(width - lanes) * bits :])
        return result

    def elaborate(self, platform: object) -> Module:
        m, sweep, width = Module(), self.sweep, self.build.samples_per_clock
        p, fetched = Pipeline(m), PILOT_LEAD + READ_LATENCY
        m.submodules.sweep = sweep
        share(m, self.registers, sweep.registers)
        m.d.comb += [
            sweep.position.eq(self.position),
            sweep.at.eq(self.at[exact_log2(width) :]),
            self.pilot.eq(sweep.pilot),
            self.mark.eq(p.at(Timed(sweep.mark, 0), PILOT_LEAD)),
            self.beat.eq(p.at(Timed(sweep.beat, 0), PILOT_LEAD)),
            self.tick.eq(p.at(Timed(sweep.tick, 0), fetched)),
        ]
        playing, probing = Signal(), Signal()
        with m.If(self.mark):
            m.d.sync += [playing.eq(self.due), probing.eq(self.probing)]

        piloting = p.at(Timed(sweep.piloting, 0), READ_LATENCY)
        pilot_level = Mux(self.pilot_pulsed & ~probing, 0, self.pilot_level)
        other = Timed(Mux(piloting, pilot_level, self.spare), READ_LATENCY)
        negate = Timed(self.flipped ^ (piloting & self.pilot_flipped), READ_LATENCY)

        def chosen(spin: Value, other: Value) -> Value:
            return Mux(spin, Mux(probing, self.probe, 0), other)

        def placed(level: Value, negate: Value) -> Value:
            return narrowed(Mux(negate, self.offset - level, self.offset + level), WORD.width)

        levels, spins = [], p.later(Timed(sweep.lanes, 1), READ_LATENCY)
        for lane, word in enumerate(self.words):
            spin = Timed(spins.value[lane], spins.time)
            level = p.stage("level", placed, p.stage("chosen", chosen, spin, other), negate)
            live = p.stage("live", lambda spin: spin & playing, p.later(spin, fetched - 1))
            levels.append(Mux(live.value, word, p.at(level, fetched))[: WORD.width])
        m.d.comb += self.levels.eq(View(self.levels.shape(), self._delayed(m, Cat(levels))))
        return m
