"""A bench that a script locks and triggers: all at the pins."""

import re
import signal
import threading
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mfbcim
from mfbcim import Calibration, DeviceError, InputError
from mfbcim.chip.builds import Build
from mfbcim.chip.protocol import MAX_WORDS
from mfbcim.cli import main
from mfbcim.devices.registers import Registers
from mfbcim.problems.generate import KINDS
from mfbcim.util.interrupts import signals_as_ctrl_c
from mfbcim_sim.virtual_bench.description import Description
from mfbcim_sim.virtual_bench.link import BenchLink

pytestmark = pytest.mark.filterwarnings("error::mfbcim.MfbcimWarning")

BUILD = Build.named("int8-32")
BENCH = Description(72, 6, adc_offset=0.03, adc_gain=1.1, dac_gain=0.9, invert=True, dt=0.06)
DRIFTING = replace(
    BENCH, injection_phase=2, oscillator_phase=1, injection_slew=1e-3, oscillator_slew=-1e-3
)
PROBLEM = KINDS["sk"](10, 0)
SHORT = {"mode": "bench", "preset": "momentum", "trials": 2, "round_trips": 20}
# What `calibrate --watchdog-seconds 15` measured on BENCH. With so long a watchdog, no renewal of
# the lease takes clocks at the whim of this computer.
CALIBRATION = Path(__file__).with_name("locked_bench.json")


@pytest.fixture(scope="module")
def calibration():
    return Calibration.load(CALIBRATION)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pump_high": 2}, "pump_high must be a number from -1 to 1"),
        ({"locks": False}, "locks must be one of on, off"),
        ({"full_scale": -1}, "full_scale must be"),
        ({"plot": "seen.gif"}, "must end in"),
        ({"out": "no/such/folder.json"}, "folder.json"),
        ({"setup": {"pump_high": 0.5}}, "not dict"),
    ],
)
def test_a_bad_keyword_is_refused_before_anything_is_armed(options, message):
    link = BenchLink(BUILD, BENCH)
    with pytest.raises(InputError, match=message):
        mfbcim.open(link).calibrate(**options)
    assert link.pins().last_armed == 0


class Observed(BenchLink):
    """Notes, every few round trips, how far the worse phase is from the pump's quadrature."""

    errors = None

    def idle(self, clocks):
        for first in range(0, clocks, 256):
            super().idle(min(clocks - first, 256))
            if self.errors is not None:
                truth = self.truth()
                self.errors.append(np.abs(np.sin([truth.injection, truth.oscillator])).max())


# Each is a problem, and how it is to be solved.
RUNS = [
    (KINDS["sk"](30, 2), {"preset": "auto"}),
    (KINDS["sk"](6, 1), {"preset": "paper", "round_trips": 150}),
    (KINDS["levels21"](21, 1), {"preset": "auto"}),
    (KINDS["sk"](20, 2), {"preset": "momentum"}),
]


def success(machine, trials, **options):
    """The share of all the RUNS' trials that do as well as the best of an emulation."""
    reached = []
    for problem, how in RUNS:
        best = mfbcim.solve(problem, "reference", trials=32, seed=0).best_value
        how = {"mode": "bench", "trials": trials, "round_trips": 100} | how
        result = machine.solve(problem, **how, **options)
        assert not (result.flagged.any() or result.faults)
        reached.append(result.reached(best))
    return np.mean(reached)


def test_many_problems_run_while_the_locks_follow_a_drift(calibration):
    link = Observed(BUILD, DRIFTING)
    machine = mfbcim.open(link)
    with machine.lock(calibration) as bench:
        link.idle(200 * BENCH.slots)
        link.errors, first = [], bench.state()
        assert success(machine, trials=8) > 0.7
        last = bench.state()
        assert (link.pins().armed, link.pins().disarms) == (1, 0)
    assert (link.pins().armed, link.pins().disarms) == (0, 1)
    assert link.truth().round_trips * DRIFTING.injection_slew > 2 * np.pi
    # The dither is 0.15 rad. Only a lock that goes back by a turn is further off, and briefly.
    assert np.quantile(link.errors, 0.99) < 0.45
    assert (first.gain, last.gain) == pytest.approx((1, 1), abs=0.1)
    assert first.slow != last.slow and last.baseline == pytest.approx(0.03, abs=0.01)


@pytest.mark.soak
def test_success_with_the_locks_held_is_that_of_separate_runs(calibration):
    with mfbcim.open(BenchLink(BUILD, DRIFTING)) as machine:
        with machine.lock(calibration):
            held = success(machine, trials=32)
        alone = success(machine, trials=32, calibration=calibration)
    print(f"success is {held:.2f} with the locks held, and {alone:.2f} in separate runs")
    assert held > alone - 0.1


def test_the_phases_do_not_notice_a_change_of_size(calibration):
    link = Observed(BUILD, BENCH)
    with mfbcim.open(link) as machine, machine.lock(calibration):
        link.idle(200 * BENCH.slots)
        link.errors = []
        for spins in (5, 29, 30, 12, 13, 32, 2, 20):
            machine.solve(KINDS["sk"](spins, 0), **SHORT | {"trials": 1, "round_trips": 2})
    assert max(link.errors) < 0.4


def test_a_fault_between_runs_is_raised_and_nothing_arms_again(calibration):
    link, cause = BenchLink(BUILD, BENCH), "since the round-trip sync slipped or stopped"
    with mfbcim.open(link) as machine, machine.lock(calibration) as bench:
        link.inject("drop-sync")
        link.idle(256)
        link.inject("none")
        fell_at = link.pins().last_armed
        with pytest.raises(DeviceError, match=cause):
            machine.solve(PROBLEM, **SHORT)
        for use in (bench.state, bench.capture, lambda: bench.wait(600)):
            with pytest.raises(DeviceError, match=cause):
                use()
        assert link.pins().last_armed == fell_at


def test_a_fault_that_no_call_has_met_is_raised_as_the_block_ends(calibration):
    link = BenchLink(BUILD, BENCH)
    with pytest.raises(DeviceError, match="the laser's clock stopped"):
        with mfbcim.open(link).lock(replace(calibration, pilots=None)):
            link.inject("stop-clock")
            link.idle(256)


def test_a_hangup_in_the_block_disarms(calibration, default_signals):
    link = BenchLink(BUILD, BENCH)
    with signals_as_ctrl_c(), pytest.raises(KeyboardInterrupt):
        with mfbcim.open(link).lock(replace(calibration, pilots=None)) as bench:
            signal.raise_signal(signal.SIGHUP)
    assert link.pins().armed == 0
    assert "mfbcim lease" not in [thread.name for thread in threading.enumerate()]
    with pytest.raises(DeviceError, match="block has ended"):
        bench.state()


def test_closing_the_machine_in_the_block_disarms(calibration):
    class LeftOpen(BenchLink):
        def close(self):
            self.at_close = self.pins()

    link = LeftOpen(BUILD, BENCH)
    machine = mfbcim.open(link)
    with machine.lock(replace(calibration, pilots=None)):
        machine.close()
    assert (link.at_close.armed, link.at_close.disarms) == (0, 1)


def test_what_is_refused_in_the_block_leaves_the_locks_held(calibration):
    link = BenchLink(BUILD, BENCH)
    with mfbcim.open(link) as machine:
        with pytest.raises(InputError, match="holds 32"), machine.lock(calibration, spins=33):
            pass
        with machine.lock(calibration, spins=12):
            for call, message in [
                (lambda: machine.solve(KINDS["sk"](13, 0), **SHORT), "room for 12"),
                (
                    lambda: machine.solve(
                        PROBLEM, calibration=replace(calibration, noise=0.005), **SHORT
                    ),
                    "another calibration",
                ),
                (lambda: machine.solve(PROBLEM, settings={"gain": 1e6}, **SHORT), "gain"),
                (lambda: machine.solve(PROBLEM, preset="paper"), "is locked"),
                (lambda: machine.stream(PROBLEM).__enter__(), "is locked"),
                (lambda: machine.lock(calibration).__enter__(), "is locked"),
                (machine.calibrate, "is locked"),
                (machine.selftest, "is locked"),
            ]:
                with pytest.raises(InputError, match=message):
                    call()
            assert machine.solve(PROBLEM, **SHORT).complete
            assert link.pins().disarms == 0


def test_each_run_counts_only_its_own_clipping(calibration):
    narrow = replace(calibration.setup, dac_low=-0.01, dac_high=0.01)
    with mfbcim.open(BenchLink(BUILD, BENCH)) as machine:
        with machine.lock(replace(calibration, pilots=None, setup=narrow)) as bench:
            loud = machine.solve(PROBLEM, **SHORT | {"round_trips": 100})
            silent = {"gain": 0, "self_feedback": 0, "momentum": 0}
            quiet = machine.solve(KINDS["sk"](12, 0), settings=silent, **SHORT)
            assert bench.state().gain is None
    assert "feedback DAC was at its limits" in loud.faults[0] and quiet.faults == ()


class OneOwner(BenchLink):
    """Notes each thread that uses it, and whether two ever did at once."""

    def __init__(self):
        super().__init__(BUILD, BENCH)
        self.users, self.busy, self.was_shared = set(), threading.Lock(), False

    def batch(self, transfers):
        self.users.add(threading.current_thread().name)
        if not self.busy.acquire(blocking=False):
            self.was_shared = True
            return super().batch(transfers)
        try:
            return iter(list(super().batch(transfers)))
        finally:
            self.busy.release()


def test_the_lease_lasts_while_the_script_sleeps_but_not_if_the_host_stops(
    calibration, monkeypatch
):
    link, watchdog = OneOwner(), 1 << 16
    monkeypatch.setattr("mfbcim.bench.port._MIN_WATCHDOG", watchdog)
    quick = replace(calibration, setup=replace(calibration.setup, watchdog_seconds=0.01))
    with mfbcim.open(link) as machine, machine.lock(quick) as bench:
        assert machine.device.registers["watchdog"] == watchdog
        for _ in range(64):  # the board's clocks run on, as a real one's would
            link.idle(watchdog // 32)
            time.sleep(0.01)
        assert machine.solve(PROBLEM, **SHORT).complete
        assert (len(link.users), link.was_shared, link.pins().disarms) == (2, False, 0)

        link.batch = lambda transfers: iter(())  # no word gets out, as if the host had been stopped
        link.idle(watchdog + 4096)
        assert link.pins().armed == 0
        del link.batch
        with pytest.raises(DeviceError, match="the host was silent"):
            bench.state()


def test_a_long_write_that_is_held_back_renews_the_lease_as_it_goes():
    class Listed(BenchLink):
        def batch(self, transfers):
            self.lengths = [transfer.length for transfer in transfers]
            return iter(())

    registers = Registers(link := Listed(BUILD, BENCH))
    registers.heartbeat = "keep_alive", 1
    with registers.held_back():
        registers.push("weights", np.zeros(2 * MAX_WORDS))
    registers.transfer([])
    assert link.lengths[-3:] == [MAX_WORDS, 1, MAX_WORDS]


def test_the_command_locks_without_solving(monkeypatch, capsys):
    link = BenchLink(BUILD, DRIFTING)
    monkeypatch.setattr("mfbcim.devices._find", lambda name, build: link)
    monkeypatch.setattr(link, "close", lambda: None)
    command = ["lock", "--device", "bench", "--calibration", str(CALIBRATION)]
    assert main([*command, "--seconds", "0.05"]) == 0
    assert re.search(r"gain (9\d|10\d)%, .*slow 0 at .*slow 1 at", capsys.readouterr().out)
    assert (link.pins().armed, link.pins().disarms) == (0, 1)
    assert main([*command, "--seconds", "nan"]) == 2


def test_each_trial_starts_in_the_round_trip_after_a_trigger(calibration):
    # A trial and its rest outlast one period, so every other edge comes when no trial is ready.
    period = 100.25 * BENCH.slots
    link = BenchLink(BUILD, replace(BENCH, trigger_trips=100.25))
    run = SHORT | {"trials": 5, "round_trips": 50}
    assert period < (run["round_trips"] + calibration.dark_trips) * BENCH.slots < 2 * period

    def spacings(**options):
        link.record()
        assert machine.solve(PROBLEM, **run, **options).complete
        return np.diff(np.flatnonzero(np.diff(link.recorded()[:, 1]) > 0))

    with mfbcim.open(link) as machine, machine.lock(calibration, spins=PROBLEM.n):
        triggered = spacings(triggered=True)
        assert link.pins().trigger_lag < BENCH.slots + 10
        free = spacings()
    assert len(triggered) == len(free) == 4
    assert np.abs(triggered - 2 * period).max() < BENCH.slots
    assert free.max() < 1.5 * period


def test_a_trigger_that_stops_is_named_and_the_trials_are_kept(calibration, monkeypatch, tmp_path):
    class Cut(BenchLink):
        """Its trigger stops once `trigger` has risen so often."""

        last = None

        def idle(self, clocks):
            for first in range(0, clocks, 1024):
                super().idle(min(clocks - first, 1024))
                if self.pins().triggers == self.last:
                    self.inject("drop-trigger")

    link = Cut(BUILD, replace(BENCH, trigger_trips=120))
    # Here a clock takes a millisecond, and the wait outlasts the driver's deadline for a hang.
    clock = SimpleNamespace(monotonic=lambda: link.pins().control_clocks / 1000)
    monkeypatch.setattr("mfbcim.devices.driver.time", clock)
    monkeypatch.setattr("mfbcim.bench.run.trigger.time", clock)
    with mfbcim.open(link) as machine, machine.lock(replace(calibration, pilots=None)):
        link.last = link.pins().triggers + 2
        with pytest.raises(DeviceError, match="no trigger came for 30 s, and 2 of 3 trials") as e:
            machine.solve(PROBLEM, **SHORT | {"trials": 3}, triggered=True, trigger_timeout=30)
        e.value.partial.save(tmp_path / "run.npz")
        kept = mfbcim.load_result(tmp_path / "run.npz")
        assert kept.trial_indices.tolist() == [0, 1] and "no trigger" in kept.faults[0]
        assert (kept.job.triggered, kept.job.trigger_timeout) == (True, 30)
        assert link.pins().armed == 0
        with pytest.raises(DeviceError, match="since a run failed or was interrupted"):
            machine.solve(PROBLEM, **SHORT)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--triggered", "needs bench mode"), ("--trigger-timeout 0", "timeout must be above 0")],
)
def test_a_trigger_that_cannot_be_used_is_refused(flags, message, tmp_path, capsys):
    (graph := tmp_path / "graph.txt").write_text("2 1\n1 2 1\n")
    assert main(["solve", str(graph), *flags.split()]) == 2
    assert message in capsys.readouterr().err
