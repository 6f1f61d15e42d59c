"""Calibration, runs and faults: the driver and Verilated gateware on virtual optics."""

import signal
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mfbcim import replay_result
from mfbcim.bench.calibrate import calibrate
from mfbcim.bench.calibrate.plot import plot_measurements
from mfbcim.bench.run.recording import recordable_samples
from mfbcim.chip.builds import Build
from mfbcim.chip.registers.bench import Fault
from mfbcim.devices.registers import Registers
from mfbcim.errors import DeviceError, InputError, MfbcimWarning
from mfbcim.jobs.calibration import Setup
from mfbcim.jobs.settings import RuleShare
from mfbcim.machine import Machine, plan
from mfbcim.problems.generate import KINDS
from mfbcim.util.interrupts import signals_as_ctrl_c
from mfbcim_sim.virtual_bench.description import Description
from mfbcim_sim.virtual_bench.link import BenchLink

BUILD = Build.named("int8-32")
# 20 spins, a latency of 27 and this delay fill the cavity exactly.
BENCH = Description(
    slots=59,
    loop_delay=12,
    adc_offset=-0.04,
    adc_gain=1.3,
    dac_gain=0.75,
    invert=True,
    pump_delay=4,
    pump_gain=-0.8,
    dac_offset=0.003,
    modulator_peak=0.9,
    pulse_rate_mhz=103.0,
    coding=0x1FFF,
)
# The locks' dither would take a little from every gain. test_faulty_benches.py has them on.
SETUP = Setup(adc_coding=0x1FFF, dac_coding=0x1FFF, dac_safe=0x2001, pump_safe=0x1FFE, locks="off")
PROBLEM = KINDS["sk"](20, 2)
RUN = {"preset": "paper", "round_trips": 400, "seed": 0}


@pytest.fixture(scope="module")
def seen():
    with Machine(BenchLink(BUILD, BENCH)) as machine:
        return calibrate(machine.device, SETUP)


def solve(link, calibration, problem=PROBLEM, **options):
    return Machine(link).solve(problem, mode="bench", calibration=calibration, **RUN | options)


def test_calibration_finds_what_the_bench_file_says(seen, tmp_path):
    c = seen.calibration
    assert (c.slots, c.loop_delay, c.pump_delay, c.invert, c.sync) == (59, 12, 4, True, True)
    assert seen.most_spins == 20
    assert c.adc_offset == pytest.approx(-0.04, abs=0.003)
    assert c.dac_offset == pytest.approx(-0.003, abs=0.0002)
    found = c.loop_gain, c.dt, c.full_scale, c.modulator_peak, c.pump_gain, c.pulse_rate_mhz
    assert found == pytest.approx((1.3 * 0.75, 0.025, 4 / 1.3, 0.9, -3.2, 103), rel=0.03)
    # The fit's standard error, so that a lucky draw of the noise cannot pass.
    assert seen.fit.errors.pumping < 0.006 * abs(seen.fit.model.pumping)
    assert c.cavity()["g2"] == pytest.approx(1e-4, rel=0.15)
    plot_measurements(seen, tmp_path / "seen.png")
    assert (tmp_path / "seen.png").read_bytes().startswith(b"\x89PNG")


def test_a_bench_with_no_sync_and_no_pump_is_calibrated_within_its_limits():
    bench = Description(24, 0, 0.0, 1.0, 1.0, False, pump_gain=0, sync=False, dt=0.1)
    with Machine(BenchLink(BUILD, bench)) as machine:
        with pytest.warns(MfbcimWarning, match="pump DAC has no effect"):
            seen = calibrate(machine.device, Setup(dac_low=-0.5, dac_high=0.1))
    c = seen.calibration
    assert (c.slots, c.loop_delay, c.invert, c.sync, c.pump_gain) == (24, 0, False, False, 0)
    assert c.dt == pytest.approx(0.1, rel=0.05)
    assert all(-0.5 <= response.level <= 0.1 for response in seen.responses)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"dac_gain": 0}, "does not show above the noise"), ({"adc_offset": 1}, "at its rails")],
)
def test_a_bench_that_cannot_be_measured_is_left_safe(changes, message):
    link = BenchLink(BUILD, replace(BENCH, **changes))
    with pytest.raises(DeviceError, match=message):
        calibrate(Machine(link).device, SETUP)
    link.idle(8)
    assert (link.pins().armed, link.pins().dac) == (0, SETUP.dac_safe)


def test_a_full_cavity_solves_as_the_twin_does_unless_the_calibration_is_wrong(seen):
    c, trials = seen.calibration, 20
    emulated = Machine("twin").solve(PROBLEM, trials=200, **RUN)
    best = emulated.best_value
    link = BenchLink(BUILD, BENCH)
    result = solve(link, c, trials=trials)
    assert result.reached(best).mean() >= emulated.reached(best).mean() - 0.15
    assert Registers(link)["driven_trips"] == trials * RUN["round_trips"]
    assert (link.pins().triggers, link.pins().armed) == (trials, 0)
    assert result.faults == ()
    assert result.trial_flags == ((),) * trials
    for mistake in ({"invert": False}, {"loop_delay": 11}):
        wrong = replace(c, pilots=None, **mistake)
        assert solve(link, wrong, trials=4).reached(best).mean() <= 0.25
    with pytest.warns(MfbcimWarning, match="loop's gain is -?.% of the calibration's"):
        assert solve(link, replace(c, loop_delay=0), trials=2).flagged.all()


def test_a_run_that_cannot_work_never_arms(seen):
    c, link = seen.calibration, BenchLink(BUILD, BENCH)
    with pytest.raises(InputError, match="cavity of 59 slots; 20 spins would"):
        solve(link, c, KINDS["sk"](21, 0))
    with pytest.raises(DeviceError, match="sync comes every 59 slots"):
        solve(link, replace(c, slots=64))
    with pytest.raises(DeviceError, match="calibrate again"):
        solve(link, replace(c, pulse_rate_mhz=80))
    link.inject("stop-clock")
    with pytest.raises(DeviceError, match="no clock from the laser"):
        solve(link, c)
    assert link.pins().last_armed == 0


@pytest.mark.filterwarnings("error:the limits are wider")
def test_a_recording_is_whole_or_is_refused_with_what_would_fit(seen):
    link, most = BenchLink(BUILD, BENCH), 65_536 // 20
    advice = f"holds 65,536.* --round-trips {most}, or a problem of 19 pulses.* --trace-every 67"
    with pytest.raises(InputError, match=advice):
        solve(link, seen.calibration, record=1, round_trips=most + 1)
    assert link.pins().last_armed == 0

    result = solve(link, seen.calibration, record=1, trials=2, round_trips=most)
    signs = np.where(result.recording[0] < 0, -1, 1)
    best = PROBLEM.energy(signs).argmin()
    assert len(signs) == most and len(result.trial_spins) == 2 and not result.faults
    assert best + 1 == result.trial_round_trips[0] and (signs[best] == result.trial_spins[0]).all()
    np.testing.assert_array_equal(replay_result(result).energy[0], PROBLEM.energy(signs))


@pytest.mark.parametrize(
    ("streamed", "samples_mhz", "most"),
    [(0, 10, 1000), (10**6, 90, 10**6), (10**6, 120, 4000), (500, 10, 1000)],
)
def test_a_dma_records_as_much_as_it_can_keep_up_with(streamed, samples_mhz, most):
    facts = {"build_recorder": 1000, "build_clock_hz": 100e6}
    driver = SimpleNamespace(facts=facts, streamed_samples=streamed)
    assert recordable_samples(driver, samples_mhz * 1e6, laser_hz=125e6) == most


class Sabotaged(BenchLink):
    """Does `harm` in the middle of a trial, then watches the pins with the host silent."""

    def __init__(self, harm, watch, trial=1):
        super().__init__(BUILD, BENCH)
        self.harm, self.watch, self.trial = harm, watch, trial

    def idle(self, clocks):
        registers = Registers(self)
        for _ in range(0, clocks, 1024):
            super().idle(min(clocks, 1024))
            if self.harm and registers["driven_trips"] > (self.trial + 0.5) * RUN["round_trips"]:
                harm, self.harm = self.harm, None
                harm(self, registers)
                self.before = self.pins()
                super().idle(self.watch)
                self.after = self.pins()

    def clocks_to_safety(self):
        assert self.before.armed and not self.after.armed
        return self.after.last_armed + 1 - self.before.control_clocks


# The bounds are those of docs/bench.md, in control clocks; this laser's clock is a little faster.
@pytest.mark.parametrize(
    ("harm", "fault", "bound"),
    [
        (lambda link, r: link.inject("stop-clock"), Fault.CLOCK, 32 + 17),
        (lambda link, r: link.inject("drop-sync"), Fault.SYNC, 59 + 7),
        (lambda link, r: link.inject("slip-sync"), Fault.SYNC, 59 + 7),
        (lambda link, r: r.write({"dac_at": 20}), Fault.DEADLINE, 59 + 4),
        (lambda link, r: r.write({"lease": 0}), Fault.HOST, 5),
    ],
    ids=["clock", "no sync", "slip", "deadline", "host"],
)
def test_a_fault_in_mid_run_makes_the_outputs_safe_and_names_its_trial(seen, harm, fault, bound):
    link = Sabotaged(harm, 1000)
    with pytest.raises(DeviceError, match="touched trial 1, and 1 of 3 trials finished") as caught:
        solve(link, seen.calibration, trials=3)
    assert Registers(link)["faults"] == fault
    assert link.clocks_to_safety() <= bound
    assert (link.after.dac, link.after.pump_dac) == (SETUP.dac_safe, SETUP.pump_safe)
    assert link.after.dac_clocks - link.before.dac_clocks > link.watch - bound
    assert caught.value.partial.trial_indices.tolist() == [0]

    link.inject("none")
    assert solve(link, seen.calibration, trials=1, round_trips=10).complete


def job_of_two_rules(**options):
    """A device gets trial 0 as one run, and then trials 1 to 3 as another."""
    job = plan(PROBLEM, trials=4, **RUN | options)
    rules = RuleShare("first", (0,), {}), RuleShare("second", (1, 2, 3), {})
    return replace(job, settings=replace(job.settings, rules=rules))


@pytest.mark.filterwarnings("error:the limits are wider")
def test_a_fault_in_a_later_rule_counts_the_trials_of_the_whole_job(seen):
    link = Sabotaged(lambda link, r: link.inject("drop-sync"), 1000, trial=2)
    with pytest.raises(DeviceError, match="touched trial 2, and 2 of 4 trials finished") as caught:
        Machine(link).run(job_of_two_rules(mode="bench", calibration=seen.calibration))
    assert caught.value.partial.trial_indices.tolist() == [0, 1]
    assert "2 of 4 trials finished" in caught.value.partial.faults[-1]


@pytest.mark.parametrize("mode", ["emulate", "bench"])
def test_a_run_that_ends_early_counts_the_trials_of_the_whole_job(seen, monkeypatch, mode):
    machine = Machine(BenchLink(BUILD, BENCH))
    update = machine.device.registers.update

    def two_trials_at_most(values):
        update({**values, "trials": min(values["trials"], 2)})

    monkeypatch.setattr(machine.device.registers, "update", two_trials_at_most)
    calibration = seen.calibration if mode == "bench" else None
    with pytest.raises(DeviceError, match="ended after 3 of 4 trials") as caught:
        machine.run(job_of_two_rules(mode=mode, calibration=calibration, round_trips=10))
    assert len(caught.value.partial.trial_indices) == 3


def test_a_reset_in_mid_run_gives_the_power_up_codes(seen):
    def reset(link, registers):
        link.hold_reset(True)

    class Released(Sabotaged):
        def pins(self):
            if hasattr(self, "before"):
                self.hold_reset(False)
            return super().pins()

    link = Released(reset, 4)
    with pytest.raises(DeviceError, match="reset"):
        solve(link, seen.calibration, trials=3)
    assert link.clocks_to_safety() <= 2
    assert (link.after.dac, link.after.pump_dac) == (0, 0)


def test_a_hangup_disarms_and_keeps_the_finished_trial(seen, default_signals):
    link = Sabotaged(lambda link, registers: signal.raise_signal(signal.SIGHUP), 0)
    with signals_as_ctrl_c(), pytest.raises(KeyboardInterrupt) as caught:
        solve(link, seen.calibration, trials=3)
    assert caught.value.partial.trial_indices.tolist() == [0]
    assert (link.pins().armed, link.pins().dac) == (0, SETUP.dac_safe)


def test_clipping_is_counted_and_reported(seen):
    c = replace(seen.calibration, pilots=None, setup=replace(SETUP, dac_low=-0.01, dac_high=0.01))
    result = solve(BenchLink(BUILD, BENCH), c, trials=1)
    assert len(result.faults) == 1 and "feedback DAC was at its limits" in result.faults[0]


def test_a_job_of_two_rules_arms_once_and_sums_its_clipping(seen, caplog):
    c = replace(seen.calibration, pilots=None, setup=replace(SETUP, dac_low=-0.01, dac_high=0.01))
    link = BenchLink(BUILD, BENCH)
    result = Machine(link).run(job_of_two_rules(mode="bench", calibration=c))
    # Arming clears both of these counts.
    trips, clipped = Registers(link).read("driven_trips", "dac_clipped").values()
    assert trips == 4 * RUN["round_trips"]
    assert result.faults == (f"the feedback DAC was at its limits in {clipped} clocks",)
    assert caplog.text.count("arming within these limits: feedback -0.01 to 0.01,") == 1
