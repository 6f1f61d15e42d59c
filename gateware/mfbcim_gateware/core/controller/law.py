"""Equations 5 and 6, the ramps, and the end of a trial: all that happens once a round trip."""

from collections.abc import Callable

from amaranth import Cat, Module, Mux, Shape, Value
from amaranth.lib import wiring
from amaranth.lib.data import View
from amaranth.lib.wiring import In, Out

from mfbcim.chip import formats as f
from mfbcim.chip.builds import WORD_BITS, Build

from ...lib.arithmetic import lanes, narrowed, plus_or_minus
from ...lib.memories import SmallStore
from ...lib.pipeline import Pipeline, Timed
from ...lib.ports import fixed, registers
from ..layouts import COUNT_BITS, DRIVE, status_layout, tag_layout
from ..tables import table

_REGISTERS = registers(
    *("pump_start", "pump_step", "target_start", "target_step", "gain_start", "gain_step"),
    *("ramp_trips", "beta_start", "beta_step", "beta_timeout", "round_trips", "stop_energy"),
    *("self_gain_start", "self_gain_step", "law", "law_shift", "law_last"),
)


def _word(ramp: Value) -> Value:
    return ramp.shift_right(f.RAMP.fraction)


def first_drive(r: wiring.PureInterface) -> View:
    """The drive of a trial's first round trip."""
    return DRIVE(Cat(_word(getattr(r, f"{name}_start")) for name in DRIVE.members))


class _TrialPipeline(Pipeline):
    """A pipeline with variables of which each overlapped trial has its own."""

    def __init__(self, m: Module, tag: Timed, contexts: int) -> None:
        super().__init__(m)
        self.tag, self.contexts = tag, contexts
        self.overflows: list[Timed] = []

    def recall(
        self, name: str, shape: Shape | int, first: Value | int, time: int
    ) -> tuple[Timed, Callable[[Timed], Timed]]:
        """The variable at `time`, and the way to store its next value."""
        store = SmallStore(self.m, f"{name}_store", shape, self.contexts)
        read = self.later(self.tag, time - 1)
        old = self.stage(name, lambda t: Mux(t.fresh, first, store[t.context]), read)

        def keep(new: Timed) -> Timed:
            t = self.at(self.tag, new.time)
            store.write(t.context, new.value, t.valid)
            return new

        return old, keep

    def held(self, name: str, value: Timed, form: f.Format) -> Timed:
        value, overflow = self.saturate(name, value, form.bits)
        self.overflows.append(overflow)
        return value


class Law(wiring.Component):
    """Takes a round trip's energy, and sets what that trial's next round trip is to use."""

    DELAY = 9

    def __init__(self, build: Build) -> None:
        self.build = build
        super().__init__(
            {
                "registers": In(_REGISTERS),
                "tag": In(tag_layout(build)),  # at clock -1; valid once a round trip
                "energy": In(fixed(f.ENERGY)),  # at clock 0
                "status": Out(status_layout(build)),  # at DELAY, as are the next two
                "drive": Out(DRIVE),  # for the next round trip
                "overflow": Out(1),  # a ramp, the pump or the target saturated
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r, status, drive = Module(), self.registers, self.status, self.drive
        tag, energy = Timed(self.tag, -1), Timed(self.energy, 0)
        p = _TrialPipeline(m, tag, self.build.overlapped_trials)

        best, keep = p.recall("best", fixed(f.ENERGY), 0, 0)
        rise = p.stage("rise", lambda t, e, best: Mux(t.fresh, 0, e - best), tag, energy, best)
        improved = p.stage("improved", lambda t, rise: t.fresh | rise[-1], tag, rise)
        keep(p.stage("new_best", Mux, improved, energy, best))

        trips, keep = p.recall("trips", COUNT_BITS, 0, 4)
        ramping = p.stage("ramping", lambda n: n < r.ramp_trips, trips)
        trips = keep(p.stage("new_trips", lambda n: (n + 1)[:COUNT_BITS], trips))
        reached = p.stage("reached", lambda e: e <= r.stop_energy, energy)
        done = p.stage("done", lambda n, low: (n >= r.round_trips) | low, trips, reached)

        entry, falling = self._look_up(p, rise), rise.map(lambda x: x[-1])
        rho_p, rho_a = (Timed(x, entry.time) for x in lanes(entry.value, f.PUMP.bits))
        pi = self._ramp(p, "pump", r.pump_start, r.pump_step, ramping)
        alpha = self._ramp(p, "target", r.target_start, r.target_step, ramping)
        gain = self._ramp(p, "gain", r.gain_start, r.gain_step, ramping)
        self_gain = self._ramp(p, "self_gain", r.self_gain_start, r.self_gain_step, ramping)
        pump = self._follow(p, "pump", pi, rho_p, falling.map(lambda x: ~x))
        target = self._follow(p, "target", alpha, rho_a, falling)
        beta = self._beta(p, improved)

        def out(value: Timed) -> Value:
            return p.at(value, self.DELAY)

        end = out(tag)
        m.d.comb += [
            status.valid.eq(end.valid),
            status.context.eq(end.context),
            status.traced.eq(end.traced),
            status.improved.eq(out(improved)),
            status.done.eq(out(done)),
            status.trips.eq(out(trips)),
            status.energy.eq(out(energy)),
            status.rise.eq(out(rise)),
            status.pump.eq(self._in_force(p, "pump", r.pump_start, pump)),
            status.target.eq(self._in_force(p, "target", r.target_start, target)),
            drive.pump.eq(out(pump)),
            drive.target.eq(out(target)),
            drive.gain.eq(out(gain)),
            drive.beta.eq(out(beta)),
            drive.self_gain.eq(out(self_gain)),
            self.overflow.eq(end.valid & Cat(map(out, p.overflows)).any()),
        ]
        return m

    def _ramp(self, p: _TrialPipeline, name: str, start: Value, step: Value, on: Timed) -> Timed:
        ramp, keep = p.recall(name, fixed(f.RAMP), start, 5)
        ramp = p.stage("stepped", lambda x, on: x + Mux(on, step, 0), ramp, on)
        return keep(p.held(f"new_{name}", ramp, f.RAMP)).map(_word)

    def _beta(self, p: _TrialPipeline, improved: Timed) -> Timed:
        """It grows, and returns to zero when no new best has come for too long."""
        r = self.registers
        since, keep = p.recall("since", COUNT_BITS, 0, 5)
        since = p.stage("waited", lambda n, new: Mux(new, 0, (n + 1)[:COUNT_BITS]), since, improved)
        in_time = p.stage("in_time", lambda n: (n < r.beta_timeout) | ~r.beta_timeout.any(), since)
        keep(p.stage("new_since", lambda n, on: Mux(on, n, 0), since, in_time))
        beta, keep = p.recall("beta", fixed(f.RAMP), r.beta_start, 5)
        beta = p.held("grown", p.stage("stepped", lambda x: x + r.beta_step, beta), f.RAMP)
        return keep(p.stage("new_beta", lambda x, on: Mux(on, x, 0), beta, in_time)).map(_word)

    def _follow(self, p: _TrialPipeline, name: str, base: Timed, size: Timed, down: Timed) -> Timed:
        followed = p.stage("followed", plus_or_minus, base, size, down)
        return p.held(f"next_{name}", followed, f.PUMP)

    def _in_force(self, p: _TrialPipeline, name: str, start: Value, following: Timed) -> Value:
        """The pump or the target during the round trip that has just ended."""
        was, keep = p.recall(f"{name}_was", fixed(f.PUMP), _word(start), self.DELAY)
        keep(following)
        return narrowed(was.value, f.PUMP.bits)

    def _look_up(self, p: Pipeline, rise: Timed) -> Timed:
        r = self.registers
        size = p.stage("size", abs, rise)
        doubled = p.stage("doubled", lambda x: x.shift_left(1) >> r.law_shift, size)
        index_bits = len(r.law_last)
        beyond = p.stage("beyond", lambda x: x[index_bits + 1 :].any(), doubled)
        index = p.stage("near", lambda x: (x[: index_bits + 1] + 1).shift_right(1), doubled)
        index = p.stage(
            "index",
            lambda i, far: Mux(far | (i > r.law_last), r.law_last, i)[:index_bits],
            index,
            beyond,
        )
        return p.read(table(p.m, "tanh", WORD_BITS, f.LAW_ENTRIES, r.law), index)
