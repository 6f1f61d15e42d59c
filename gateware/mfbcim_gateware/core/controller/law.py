"""The control law: all that happens once a round trip, when its energy is known.

That is equations 5 and 6 of the paper, by which the pump and the target follow the energy; the
schedules; and the decision to end a trial.
"""

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from mfbcim.chip import formats as f
from mfbcim.chip.builds import WORD_BITS, Build
from mfbcim.chip.schedules import SCHEDULED

from ...lib.arithmetic import narrowed, plus_or_minus, unpacked
from ...lib.pipeline import Pipeline, Timed
from ...lib.ports import fixed, registers
from ..layouts import COUNT_BITS, DRIVE, status_layout, tag_layout
from ..tables import table
from .drive import ramp_word
from .schedule import Schedule
from .trial_pipeline import TrialPipeline

_SCHEDULE_PORTS = ("start", "length", "segments")
_REGISTERS = registers(
    *(f"{name}_{port}" for name in SCHEDULED for port in _SCHEDULE_PORTS),
    *("beta_start", "beta_step", "beta_timeout", "round_trips", "stop_energy"),
    *("law", "law_shift", "law_last"),
)


class Law(wiring.Component):
    """Takes a round trip's energy E, and sets the drive of that trial's next round trip.

    With E_opt the trial's lowest energy before this one, and pi and alpha scheduled,

        pump   = pi    - rho_p tanh((E - E_opt) / delta)
        target = alpha + rho_a tanh((E - E_opt) / delta)

    The host loads both tanh terms as a table. Beta has a ramp of its own, which a long wait for a
    new best resets. The `status` reports how the round trip came out, and whether that ends the
    trial.
    """

    # The table's look-up is the longest path. The schedules and beta start in time to meet it.
    _SCHEDULE_TIME = 1
    _BETA_TIME = 5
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
                "overflow": Out(1),  # a schedule, beta, the pump or the target saturated
            }
        )

    def elaborate(self, platform: object) -> Module:
        m, r, status, drive = Module(), self.registers, self.status, self.drive
        tag, energy = Timed(self.tag, -1), Timed(self.energy, 0)
        p = TrialPipeline(m, tag, self.build.overlapped_trials)

        best, keep = p.recall("best", fixed(f.ENERGY), first=0, time=0)
        rise = p.stage("rise", lambda t, e, best: Mux(t.fresh, 0, e - best), tag, energy, best)
        improved = p.stage("improved", lambda t, rise: t.fresh | rise[-1], tag, rise)
        keep(p.stage("new_best", Mux, improved, energy, best))

        counted = self._SCHEDULE_TIME + Schedule.TRIPS_TIME
        trips, keep = p.recall("trips", COUNT_BITS, 0, counted - 1)
        trips = keep(p.stage("new_trips", lambda n: (n + 1)[:COUNT_BITS], trips))
        reached = p.stage("reached", lambda e: e <= r.stop_energy, energy)
        done = p.stage("done", lambda n, low: (n >= r.round_trips) | low, trips, reached)

        entry, falling = self._look_up(p, rise), rise.map(lambda x: x[-1])
        rho_p, rho_a = (Timed(x, entry.time) for x in unpacked(entry.value, f.PUMP.bits))
        pi, alpha, gain, self_gain = (self._schedule(p, name, trips) for name in SCHEDULED)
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

    def _schedule(self, p: TrialPipeline, name: str, trips: Timed) -> Timed:
        """The word that one of the schedules has for the next round trip."""
        start = self._SCHEDULE_TIME
        p.m.submodules[f"{name}_schedule"] = schedule = Schedule(self.build)
        for port in _SCHEDULE_PORTS:
            p.m.d.comb += getattr(schedule, port).eq(getattr(self.registers, f"{name}_{port}"))
        p.m.d.comb += [
            schedule.tag.eq(p.at(p.tag, start)),
            schedule.trips.eq(p.at(trips, start + Schedule.TRIPS_TIME)),
        ]
        p.overflows.append(Timed(schedule.overflow, start + Schedule.DELAY))
        return Timed(schedule.word, start + Schedule.DELAY)

    def _beta(self, p: TrialPipeline, improved: Timed) -> Timed:
        """Beta grows each round trip, and returns to zero after too long with no new best."""
        r = self.registers
        since, keep = p.recall("since", COUNT_BITS, 0, self._BETA_TIME)
        since = p.stage("waited", lambda n, new: Mux(new, 0, (n + 1)[:COUNT_BITS]), since, improved)
        in_time = p.stage("in_time", lambda n: (n < r.beta_timeout) | ~r.beta_timeout.any(), since)
        keep(p.stage("new_since", lambda n, on: Mux(on, n, 0), since, in_time))
        beta, keep = p.recall("beta", fixed(f.RAMP), r.beta_start, self._BETA_TIME)
        beta = p.saturated("grown", p.stage("stepped", lambda x: x + r.beta_step, beta), f.RAMP)
        return keep(p.stage("new_beta", lambda x, on: Mux(on, x, 0), beta, in_time)).map(ramp_word)

    def _follow(self, p: TrialPipeline, name: str, base: Timed, size: Timed, down: Timed) -> Timed:
        """A schedule's word plus a tanh term of this size, or minus it if `down`."""
        followed = p.stage("followed", plus_or_minus, base, size, down)
        return p.saturated(f"next_{name}", followed, f.PUMP)

    def _in_force(self, p: TrialPipeline, name: str, start: Value, following: Timed) -> Value:
        """The pump or the target during the round trip that has just ended."""
        was, keep = p.recall(f"{name}_was", fixed(f.PUMP), ramp_word(start), self.DELAY)
        keep(following)
        return narrowed(was.value, f.PUMP.bits)

    def _look_up(self, p: Pipeline, rise: Timed) -> Timed:
        """The table's entry nearest to |E - E_opt|: rho_p tanh, and above it rho_a tanh."""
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
