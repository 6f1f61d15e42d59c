"""Ctrl-C and link errors at seeded points, on the Verilated gateware, against the twin."""

import random
import signal
import sys
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import mfbcim
from mfbcim import DeviceError, Sampling, Tracing
from mfbcim.chip.builds import Build
from mfbcim.chip.registers import REGISTERS
from mfbcim.cli import main
from mfbcim.machine import plan
from mfbcim.problems.generate import levels21
from mfbcim.results.records import record_words
from mfbcim_sim.link import SimLink

BUILD = Build.named("int8-32")
PROBLEM = levels21(6, 0)
RUN = {"preset": "paper", "settings": {"g2": 0.01}}
JOBS = {
    "solve": plan(PROBLEM, **RUN, trials=300, round_trips=2, seed=1, tracing=Tracing(1, (0, 5))),
    "sample": plan(PROBLEM, **RUN, trials=48, round_trips=40, seed=2, sampling=Sampling(-9, 9, 99)),
    "next": plan(levels21(5, 1), **RUN, trials=3, round_trips=5, seed=3),
}
SAMPLES = np.random.default_rng(0).normal(0, 0.3, (4, 6, PROBLEM.n))


class Unreliable(SimLink):
    """Raises `error` in call number `at`, when a share of that call's words have been moved."""

    usage = 0  # as on a serial port, so that the driver does not ask what it left there

    def __init__(self):
        super().__init__(BUILD)
        self.plan()

    def plan(self, at=-1, error=None, share=0.0, for_good=False):
        self.calls, self.fetched = 0, set()
        self.at, self.error, self.share, self.for_good = at, error, share, for_good

    def _access(self, write, address, step, words):
        self.calls += 1
        self.usage += 1
        if self.calls == self.at:
            super()._access(write, address, step, words[: round(self.share * len(words))])
            raise self.error
        if self.for_good and self.calls > self.at:
            raise self.error
        words = super()._access(write, address, step, words)
        if address == REGISTERS["results"].address and not step:
            self.fetched.update(words[:: record_words(PROBLEM.n)].tolist())
        return words

    def close(self):
        pass


@contextmanager
def ctrl_c_at(at):
    """A real signal as function call number `at` begins, which is where Python looks for one."""
    calls = [0]

    def count(frame, event, argument):
        calls[0] += 1
        if calls[0] == at:
            signal.raise_signal(signal.SIGINT)

    handler, tracer = signal.signal(signal.SIGINT, signal.default_int_handler), sys.gettrace()
    sys.settrace(count)
    try:
        yield calls
    finally:
        sys.settrace(tracer)
        signal.signal(signal.SIGINT, handler)


def attempt(machine, kind, harm=None):
    """What came of it, however it ended: a result, and a stream's replies."""
    replies, stream = [], None
    with suppress(KeyboardInterrupt, DeviceError), harm or nullcontext():
        if kind != "stream":
            return machine.run(JOBS[kind]), replies
        with machine.stream(PROBLEM, round_trips=4) as stream:
            for block in SAMPLES:
                replies.append(stream.exchange(block))
    return machine.partial if kind != "stream" else stream and stream.result, replies


@cache
def on_twin(kind):
    return attempt(mfbcim.open("twin", BUILD), kind)


def assert_true(kind, result, replies):
    whole, all_replies = on_twin(kind)
    np.testing.assert_equal(replies, all_replies[: len(replies)])
    if result is None:
        return
    found = result.trial_indices
    assert len(set(found)) == len(found)
    np.testing.assert_array_equal(result.trial_spins, whole.trial_spins[found])
    np.testing.assert_array_equal(result.trial_round_trips, whole.trial_round_trips[found])
    for name, rows in result.trace.items():
        np.testing.assert_array_equal(rows, whole.trace[name][: len(rows)])
    if result.samples:
        assert (result.samples["histogram"] <= whole.samples["histogram"]).all()
        visits = dict(zip(map(bytes, whole.samples["spins"]), whole.samples["visits"], strict=True))
        seen = result.samples.get("spins", []), result.samples.get("visits", [])
        assert all(count <= visits[bytes(spins)] for spins, count in zip(*seen, strict=True))
        if not result.faults:
            assert sum(seen[1]) + result.lost["states"] == result.samples["histogram"].sum()


def assert_whole(machine, kind):
    result, replies = attempt(machine, kind)
    assert_true(kind, result, replies)
    assert len(replies) == len(on_twin(kind)[1])
    assert len(result.trial_indices) == len(on_twin(kind)[0].trial_indices)


@pytest.mark.parametrize("points", [20, pytest.param(70, marks=pytest.mark.soak)])
@pytest.mark.parametrize("kind", ["solve", "sample", "stream"])
def test_no_false_record_no_lost_trial_and_the_next_job_is_right(kind, points, monkeypatch):
    # The driver polls by the clock. Stopping it makes each seed strike at the same point.
    monkeypatch.setattr("mfbcim.devices.driver.time", SimpleNamespace(monotonic=lambda: 0.0))
    link, cut_short = Unreliable(), 0
    machine = mfbcim.open(link)
    assert_whole(machine, kind)
    link.plan()
    with ctrl_c_at(-1) as functions:
        attempt(machine, kind)
    link_calls = link.calls
    for seed in range(points):
        draw = random.Random(f"{kind} {seed}")
        machine, harm = mfbcim.open(link) if seed % 3 else machine, seed % 4
        error = KeyboardInterrupt() if harm == 1 else DeviceError("unplugged")
        at = draw.randint(1, link_calls) if harm else -1
        link.plan(at, error, draw.choice([0, draw.random(), 1]), for_good=harm == 3)
        signalled = None if harm else ctrl_c_at(draw.randint(1, functions[0]))
        result, replies = attempt(machine, kind, signalled)
        assert_true(kind, result, replies)
        kept = set() if result is None else set(result.trial_indices)
        assert link.fetched <= kept, f"seed {seed}"
        cut_short += 0 < len(kept) < len(on_twin(kind)[0].trial_indices)
        link.plan()
        assert_whole(machine, "stream" if kind == "stream" else "next")
    assert cut_short > points // 8


def test_a_stream_that_lost_its_place_says_so():
    link = Unreliable()
    with mfbcim.open(link).stream(PROBLEM) as stream:
        link.plan(3, KeyboardInterrupt())
        with pytest.raises(KeyboardInterrupt):
            stream.exchange(SAMPLES[0])
        with pytest.raises(DeviceError, match="lost its place"):
            stream.exchange(SAMPLES[1])


def test_what_is_popped_after_a_reset_is_no_record():
    class Reset(Unreliable):
        def pop(self, address, count):
            if self.fetched and address == REGISTERS["results"].address:
                SimLink.close(self)
                SimLink.__init__(self, BUILD)
            return super().pop(address, count)

    with pytest.raises(DeviceError, match="was reset") as caught:
        mfbcim.open(Reset()).run(JOBS["solve"])
    assert len(caught.value.partial.trial_indices)
    assert_true("solve", caught.value.partial, [])


@pytest.mark.parametrize("command", ["solve", "sample"])
def test_a_command_whose_link_fails_delivers_what_it_has(command, tmp_path, monkeypatch, capsys):
    class Unplugged(Unreliable):
        def pop(self, address, count):
            if self.fetched and address == REGISTERS["results"].address:
                self.plan(0, DeviceError("unplugged"), for_good=True)
            return super().pop(address, count)

    monkeypatch.setattr("mfbcim.devices._find", lambda name, build: Unplugged())
    path, out = tmp_path / "J.txt", tmp_path / "out"
    assert main(["generate", "sk", "6", "--out", str(path)]) == 0
    run = ["--trials", "999", "--round-trips", "20", "--seed", "1", "--out", str(out)]
    assert main([command, str(path), "--preset", "paper", *run]) == 1
    printed = capsys.readouterr()
    assert "unplugged" in printed.err and "were not read" in printed.out
    assert out.stat().st_size
