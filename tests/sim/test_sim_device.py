"""The driver on Verilated builds of each shape, against the twin."""

import runpy
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mfbcim
from mfbcim import DeviceError, Sampling, Tracing
from mfbcim.chip.builds import Build
from mfbcim.chip.registers import REGISTERS
from mfbcim.chip.registers.system import MAP_VERSION
from mfbcim.devices.driver import Driver
from mfbcim.devices.twin.device import TwinDevice
from mfbcim.problems.generate import levels21, sherrington_kirkpatrick
from mfbcim.results.records import RunLog
from mfbcim.studies.exact import ground_energy
from mfbcim_sim import device, verilate
from mfbcim_sim.link import SimLink
from mfbcim_sim.regression.cases import (
    IMPAIRMENTS,
    RAMPS,
    SCHEDULES,
    assert_same,
    random_problem,
    sizes,
    watched_job,
)

SMALL = Build.named("int8-32")


def check(driver, job, **options):
    ours, twins = RunLog(job), RunLog(job)
    driver.run(job, ours, **options)
    TwinDevice(driver.build).run(job, twins)
    assert_same(ours, twins)
    return ours


@pytest.mark.parametrize(
    "name",
    [
        *("int8-32", "ternary-128f4", "int16-32f16"),
        # The regression's `loop` holds a wide build to the twin in every run of the tests.
        pytest.param("ternary-48x2", marks=pytest.mark.soak),
        pytest.param("int16-12x4", marks=pytest.mark.soak),
    ],
)
def test_every_shape_matches_the_twin(name):
    build = Build.named(name)
    driver = Driver(SimLink(build))
    for n in sizes(build):
        plain = watched_job(random_problem(build, n), "paper", {"trials": 6, "round_trips": 30})
        assert check(driver, plain).latency == driver.facts["build_latency"] <= 24
        settings = {"trials": 5, "round_trips": 30, "rho_p": 0.3, **RAMPS, **IMPAIRMENTS}
        job = watched_job(random_problem(build, n, fields=True, extreme=True), "cfc", settings)
        check(driver, job)

        samples = np.random.default_rng(n).normal(size=(70, n))
        logs, replies = [RunLog(job), RunLog(job)], []
        for each, log in zip((driver, TwinDevice(build)), logs, strict=True):
            with each.stream(job, log) as exchange:
                replies.append(exchange(samples))
        np.testing.assert_equal(*replies)
        assert_same(*logs)


def test_a_scheduled_recorded_emulation_is_the_twins():
    options = {"preset": "paper", "settings": SCHEDULES, "trials": 5, "round_trips": 50, "seed": 1}
    ours, twins = (
        mfbcim.solve(levels21(20, 0), name, build=SMALL.name, record=2, **options)
        for name in ("sim", "twin")
    )
    assert ours.recording.shape == (2, 50, 20)
    for name in ("recording", "trial_spins", "trial_round_trips"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(twins, name))


def test_trials_shared_among_cores_are_the_twins(monkeypatch):
    monkeypatch.setattr(device, "cores", lambda: 3)
    job = watched_job(levels21(20, 0), "cfc", {"trials": 14, "round_trips": 40}, sampling=None)
    ours, twins = RunLog(job), RunLog(job)
    device.SimDevice(SMALL).run(job, ours)
    TwinDevice(SMALL).run(job, twins)
    assert_same(ours, twins)


def test_overlapped_trials_leave_no_idle_clock():
    def clocks(round_trips):
        options = {"preset": "paper", "trials": 4, "round_trips": round_trips}
        return mfbcim.solve(levels21(32, 0), "sim", build=SMALL, **options).clocks

    assert clocks(60) - clocks(50) == 10 * 4 * 32


def test_full_queues_hold_an_emulation_back_and_lose_nothing():
    job = watched_job(levels21(8, 0), "sampling", {"trials": 2, "round_trips": 2500})
    job = replace(job, sampling=Sampling(-9, 9, 100))
    link = SimLink(SMALL)
    link.idle = lambda clocks: SimLink.idle(link, 100_000)
    check(Driver(link), job)
    many = watched_job(levels21(3, 0), "paper", {"trials": 700, "round_trips": 1})
    check(Driver(link), many)


def test_at_full_rate_whatever_overflows_is_counted():
    job = watched_job(levels21(8, 0), "sampling", {"trials": 1, "round_trips": 1500})
    job = replace(job, sampling=Sampling(-9, 9, 100), tracing=Tracing(1))
    link, log = SimLink(SMALL), RunLog(job)
    link.idle = lambda clocks: SimLink.idle(link, 120_000)
    Driver(link).run(job, log, registers={"lossless": 0})
    kept = sum(visits.round_trips for visits in log.states.values())
    rows = sum(len(rows["energy"]) for rows in log.trace)
    assert min(log.lost.values()) > 0
    assert kept + log.lost["states"] == rows + log.lost["trace"] == 1500
    assert log.histogram.sum() == 1500


@pytest.mark.parametrize("name", ["twin", pytest.param("sim", marks=pytest.mark.soak)])
def test_the_hosts_optics_solve_a_problem_through_the_controller(monkeypatch, name):
    """The two devices give the same replies, as the test of every shape shows."""
    monkeypatch.setattr(sys, "argv", ["stream_optics.py", name])
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "stream_optics.py"))
    assert example["stream"].result.best_value == pytest.approx(ground_energy(example["problem"]))


class Tampering(SimLink):
    def __init__(self, register, flip):
        super().__init__(SMALL)
        self.address, self.flip = REGISTERS[register].address, flip

    def read(self, address, count):
        words = super().read(address, count)
        if address <= self.address < address + count:
            words[self.address - address] ^= self.flip
        return words

    def push(self, address, words):
        super().push(address, words ^ np.uint32(self.flip * (address == self.address)))


@pytest.mark.parametrize(
    ("register", "message"),
    [
        ("magic", "another design"),
        ("map_version", f"version {MAP_VERSION ^ 4} of"),
        ("weights", "J was damaged"),
    ],
)
def test_the_driver_checks_what_it_talks_to(register, message):
    with pytest.raises(DeviceError, match=message):
        mfbcim.solve(sherrington_kirkpatrick(8, 0), Tampering(register, 4), trials=1)


def test_a_lost_link_keeps_the_finished_trials():
    class Unplugged(SimLink):
        popped = False

        def pop(self, address, count):
            if self.popped:
                raise DeviceError("unplugged")
            self.popped = True
            return super().pop(address, count)

    with pytest.raises(DeviceError, match="unplugged") as caught:
        mfbcim.solve(levels21(8, 0), Unplugged(SMALL), trials=999, round_trips=50)
    assert 0 < len(caught.value.partial.trial_values) < 999


def test_a_missing_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("MFBCIM_CACHE", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(DeviceError, match=r"needs a C\+\+ compiler"):
        mfbcim.solve(levels21(8, 0), "sim")


def test_two_first_runs_make_a_cached_file_once(tmp_path, monkeypatch):
    made, all_missed, lock = [], threading.Barrier(4, timeout=300), verilate.FileLock

    def lock_together(*arguments, **options):
        all_missed.wait()
        return lock(*arguments, **options)

    monkeypatch.setattr(verilate, "FileLock", lock_together)

    def make():
        made.append(1)
        return b"library"

    with ThreadPoolExecutor(4) as pool:
        paths = list(pool.map(lambda _: verilate.cached(tmp_path / "x.so", make), range(4)))
    assert len(made) == 1
    assert {path.read_bytes() for path in paths} == {b"library"}
