"""Benches that misbehave, loops with no cavity, and a lab's own models: all at the pins."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mfbcim
from mfbcim.bench.calibrate import calibrate
from mfbcim.bench.configured import timing_of
from mfbcim.bench.limits import LIMIT_REGISTERS
from mfbcim.bench.loopback import loopback
from mfbcim.bench.port import BenchPort
from mfbcim.chip.builds import Build
from mfbcim.cli import main
from mfbcim.errors import DeviceError, InputError, MfbcimWarning
from mfbcim.jobs.calibration import Calibration, Setup
from mfbcim.problems.generate import KINDS
from mfbcim.results.report import as_json, summary
from mfbcim_sim.virtual_bench import description, user_model
from mfbcim_sim.virtual_bench.description import Description
from mfbcim_sim.virtual_bench.link import BenchLink

pytestmark = pytest.mark.filterwarnings("error::mfbcim.MfbcimWarning")

ROOT = Path(__file__).parents[2]
BUILD = Build.named("int8-32")
PROBLEM, BEST = KINDS["sk"](30, 2), -115  # which a clean bench finds in 0.96 of its trials
CLEAN = Description(72, 6, adc_offset=0.03, adc_gain=1.1, dac_gain=0.9, invert=True, dt=0.06)
FAULTY = replace(
    CLEAN,
    slots=56,
    sync=False,
    detector_tail=0.55,
    driver_tail=0.6,
    ac_corner=0.02,
    samples_per_pulse=3,
    pulse_phase=0.9,
    bias_drift=0.01,
    phase_drift=1,
    slip_trips=1500,
    injection_phase=1.4,
    oscillator_phase=-2,
)


def calibrated(bench, **setup):
    with mfbcim.open(BenchLink(BUILD, bench)) as machine:
        return calibrate(machine.device, Setup(**setup)).calibration


def solve(link, calibration, **options):
    options = {"trials": 16, "seed": 0, "mode": "bench", "calibration": calibration} | options
    return mfbcim.open(link).solve(PROBLEM, **options)


@pytest.fixture(scope="module")
def faulty():
    return calibrated(FAULTY)


def test_every_fault_at_once_is_measured(faulty):
    assert (faulty.slots, faulty.conditioning.slot_clocks) == (56, 3)
    assert faulty.loss == pytest.approx(0.12, rel=0.1)
    assert faulty.conditioning.emphasis < -0.03 and faulty.pilots.null_slope
    assert [lock.turn for lock in faulty.pilots.locks] == pytest.approx([1, 1], rel=0.06)
    assert [lock.pilots for lock in faulty.pilots.locks] == ["alternating", "pumped"]
    assert faulty.quality.raw_crosstalk > 0.15 and faulty.quality.crosstalk < 0.02


def test_the_pump_is_measured_in_a_lossy_cavity_that_saturates_early():
    c = calibrated(replace(CLEAN, slots=48, dt=0.27, adc_gain=0.48), locks="off")
    assert (c.dt, c.full_scale, c.pump_gain) == pytest.approx((0.27, 4 / 0.48, 4), rel=0.03)


@pytest.mark.parametrize("clocks_later", [0, 1, 2])
def test_another_day_the_pulses_and_the_phases_are_found_again(faulty, clocks_later):
    day = {"seed": 1 + clocks_later, "injection_phase": clocks_later - 1.5, "dac_offset": 0.015}
    link = BenchLink(BUILD, replace(FAULTY, pulse_phase=clocks_later / 3 + 0.9 % (1 / 3), **day))
    assert solve(link, faulty, trials=8).reached(BEST).mean() >= 0.75


def test_the_locks_follow_a_drift_and_every_slip_is_flagged(tmp_path):
    calibration = calibrated(CLEAN)
    drift = {"injection_slew": 1.5e-3, "oscillator_slew": -1.5e-3, "slip_trips": 500}
    link = BenchLink(BUILD, replace(CLEAN, injection_phase=2, oscillator_phase=1, **drift))
    result = solve(link, calibration, trials=60, round_trips=100)
    assert link.truth().round_trips * 1.5e-3 > 2 * 2 * np.pi
    held = {trial for trial, trip in link.slips(60) if trip <= 100}
    near = {trial for trial, trip in link.slips(60) if trip <= 110}
    flagged = {k for k, flags in enumerate(result.trial_flags) if "phase slipped" in flags}
    assert len(held) >= 3 and held <= flagged <= near
    assert not any(flags for k, flags in enumerate(result.trial_flags) if k not in near)
    assert result.reached(BEST)[~result.flagged].mean() > 0.85

    assert as_json(result)["trial_flags"] == [list(flags) for flags in result.trial_flags]
    assert f"of {(~result.flagged).sum()} trials" in summary(result).split("without those")[1]
    mfbcim.save_result(result, tmp_path / "run.npz")
    stored = mfbcim.load_result(tmp_path / "run.npz")
    assert (stored.trial_flags, stored.job.calibration) == (result.trial_flags, calibration)

    with pytest.warns(MfbcimWarning, match="gain is 5.% of the calibration's"):
        dim = solve(BenchLink(BUILD, replace(CLEAN, dac_gain=0.5)), calibration, trials=2)
    assert dim.trial_flags == (("gain sagged",),) * 2
    with pytest.raises(DeviceError, match="pilots do not come back"):
        solve(BenchLink(BUILD, replace(CLEAN, dac_gain=0)), calibration, trials=2)
    loud = solve(BenchLink(BUILD, replace(CLEAN, adc_gain=4)), calibration, trials=2)
    assert all("ADC clipped" in flags for flags in loud.trial_flags)


def test_100_spins_fit_160_slots_with_everything_on(faulty):
    driver = mfbcim.open(BenchLink(BUILD, CLEAN)).device
    shaping = replace(faulty.conditioning, slot_clocks=1, taps=(1, 0, 0, 0), profile=())
    timing = timing_of(driver, replace(faulty, slots=160, conditioning=shaping))
    assert (timing.pin_latency, timing.slots - timing.spare_slots(20)) == (32, 109)
    assert timing_of(driver, Calibration(160, 20, False, 1, 0, 0, 0.1, 4, 0)).pin_latency == 28


def test_with_the_locks_off_a_wandering_phase_is_named():
    link = BenchLink(BUILD, replace(CLEAN, injection_slew=0.004))
    with pytest.warns(MfbcimWarning) as said:
        try:
            calibrate(mfbcim.open(link).device, Setup(locks="off", slow_safe=0.125))
        except DeviceError as error:
            said.list.append(error)
    assert any("phases" in str(getattr(each, "message", each)) for each in said)
    assert link.truth().oscillator == pytest.approx(np.pi / 4, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "setup", "message"),
    [
        ({"samples_per_pulse": 20}, {}, "every 20 clocks.*Divide"),
        ({"ac_corner": 0.02}, {"pilots": "off"}, "AC coupling, which needs the pilots"),
    ],
)
def test_a_bench_that_cannot_be_mended_is_refused_by_name(changes, setup, message):
    with pytest.raises(DeviceError, match=message):
        calibrated(replace(CLEAN, **changes), **setup)


def test_a_released_calibration_still_runs():
    fixtures = ROOT / "tests" / "release" / "fixtures"
    stored = mfbcim.load_result(fixtures / "runs" / "bench.npz")
    link = BenchLink(BUILD, description.load(fixtures / "bench-full.toml"))
    result = mfbcim.open(link).run(stored.job)
    assert result.best_value == stored.best_value and not result.flagged.any()


class Cable:
    """Through converters, with no noise at all."""

    def __init__(self, wire=lambda words: words):
        self.wire = wire

    def step(self, dac, pump, slow):
        words = self.wire(np.rint(dac * 8192).astype(int) % 2**14)
        return -0.8 * ((words ^ 2**13) - 2**13) / 8192 + 0.01


@pytest.mark.parametrize(
    ("bench", "clocks"),
    [
        (lambda: replace(CLEAN, cavity=False, samples_per_pulse=8, slow_gain=0), 8),
        # Two other tests calibrate this cable, and the example is a user's model too.
        pytest.param(lambda: user_model.UserModel(Cable()), 1, marks=pytest.mark.soak),
        (lambda: user_model.load(ROOT / "examples" / "bench_model.py"), 4),
    ],
    ids=["pulsed", "cable", "example"],
)
def test_a_loop_with_no_cavity_solves(bench, clocks):
    calibration = calibrated(bench())
    assert (calibration.has_cavity, calibration.conditioning.slot_clocks) == (False, clocks)
    link = BenchLink(BUILD, bench())
    result = solve(link, calibration)
    assert result.reached(BEST).mean() >= 0.75 and len(set(result.trial_round_trips)) > 3
    with pytest.raises(InputError, match=r"no cavity.*momentum"):
        solve(link, calibration, preset="paper")


def test_the_first_experiment_needs_no_laser(run_on_bench, monkeypatch):
    def cable(wire=lambda words: words):
        return BenchLink(BUILD, user_model.UserModel(Cable(wire)))

    status, out = run_on_bench(cable, "selftest --loopback --json")
    detail = json.loads(out)["checks"][-1]["detail"]
    assert status == 0 and "16 clocks from the DAC's pins" in detail and "gain -0.800" in detail
    monkeypatch.setattr("mfbcim.devices.selftest._CHECKS", {})  # the board itself has just passed
    status, out = run_on_bench(lambda: cable(lambda words: words | 1 << 5), "selftest --loopback")
    assert status == 1 and "on the DAC, bit 5 is stuck" in out
    status, out = run_on_bench(cable, "calibrate --clock own --out c.json --plot c.png")
    assert status == 0 and "none, so the controller" in out and "expect     success" in out


class RecordedCable(Cable):
    """Keeps the least and the greatest level that each DAC's pins showed in each block."""

    def __init__(self):
        super().__init__()
        self.dac, self.pump = [], []

    def step(self, dac, pump, slow):
        self.dac += dac.min(), dac.max()
        self.pump += pump.min(), pump.max()
        return super().step(dac, pump, slow)


def test_calibrating_again_with_no_flags_stays_within_the_stored_limits(run_on_bench, caplog):
    limits = {"dac_low": -0.5, "dac_high": 0.25, "pump_low": 0.125, "pump_off": 0.25}
    setup = Setup(clock="own", locks="off", **limits)
    earlier = Calibration.load(ROOT / "tests" / "release" / "fixtures" / "calibration.json")
    replace(earlier, setup=setup).save("c.json")
    # The board is fresh from power-up, so only the file can supply the limits.
    cable = RecordedCable()
    status, _ = run_on_bench(
        lambda: BenchLink(BUILD, user_model.UserModel(cable)), "calibrate --out c.json"
    )
    again = Calibration.load("c.json")
    assert (status, again.has_cavity, again.setup) == (0, False, setup)
    assert "feedback -0.5 to 0.25, pump 0.125 to 1, slow outputs held at 0" in caplog.text
    assert -0.5 <= min(cable.dac) < -0.1 and 0.1 < max(cable.dac) <= 0.25
    # Until the host has set it up, the pump shows the bitstream's own safe level of 0.
    assert min(np.trim_zeros(cable.pump, "f")) >= 0.125 and cable.pump[-1] == 0.25


def test_the_loopback_leaves_the_pump_at_rest_and_gives_the_limits_back():
    cable = RecordedCable()
    driver = mfbcim.open(BenchLink(BUILD, user_model.UserModel(cable))).device
    BenchPort(driver, Setup(clock="own", dac_high=0.25, pump_low=0.125, pump_off=0.25))
    held = driver.registers.read(*LIMIT_REGISTERS)
    with pytest.warns(MfbcimWarning, match=r"feedback -1 to 1 \(was -1 to 0.25\)$"):
        loopback(driver)
    assert set(np.trim_zeros(cable.pump, "f")) == {0.25}
    assert driver.registers.read(*LIMIT_REGISTERS) == held


def test_sample_and_sweep_run_on_a_bench(run_on_bench, faulty, tmp_path):
    faulty.save("c.json")
    main(["generate", "sk", "10", "--out", "J.txt"])
    bench, options = (
        lambda: BenchLink(BUILD, FAULTY),
        "--mode bench --calibration c.json --trials 4",
    )
    status, out = run_on_bench(bench, f"sample J.txt {options} --round-trips 300 --json --seed 1")
    report = json.loads(out)
    assert status == 0 and len(report["trial_flags"]) == 4
    assert sum(report["histogram"]["counts"]) == 4 * 300 and report["states"]
    status, out = run_on_bench(bench, f"sweep J.txt {options} --vary round_trips=1,60")
    rows = [line.split(",") for line in (tmp_path / "sweep.csv").read_text().splitlines()]
    assert status == 0 and "success without those" in out and "flagged" in rows[0]
    assert int(rows[1][3]) < int(rows[3][3])
    with pytest.warns(MfbcimWarning, match="a bench ignores detector_noise"):
        mfbcim.machine.plan(
            PROBLEM, mode="bench", calibration=faulty, settings={"detector_noise": 1}
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = (", "SyntaxError"),
        ("x = 1", "no class named Bench"),
        ("class Bench: pass", "needs a method step"),
        ("class Bench:\n block = 0\n def step(*_): pass", "block must be at least 1"),
        ("class Bench:\n def step(*_): return [0] * 3", "must return 16 real levels"),
        ("class Bench:\n def step(_, dac, *rest): return dac * float('nan')", "not a number"),
        ("class Bench:\n def step(*_):\n  1 / 0", "line 3: ZeroDivisionError"),
    ],
)
def test_a_bad_model_is_named(tmp_path, text, message):
    (tmp_path / "model.py").write_text(text)
    with pytest.raises(InputError, match=f"model.py.*{message}"):
        BenchLink(BUILD, user_model.load(tmp_path / "model.py")).idle(64)
