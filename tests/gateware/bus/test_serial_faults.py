"""SerialLink against the Verilated bridge, over a line with faults."""

import random
from collections import Counter

import numpy as np
import pytest
from serial_rig import Port

from mfbcim.chip.builds import Build
from mfbcim.chip.protocol import EMPTY_FRAME_BYTES, MAX_WORDS
from mfbcim.devices.links.serial import SerialLink
from mfbcim.errors import DeviceError
from mfbcim.jobs.scaling import scale
from mfbcim.problems.generate import KINDS

BOUND_SECONDS = 30


def make_fault(kind, rng):
    def stall(wire, byte):
        wire.stalled_until = wire.port.now + 10 ** rng.uniform(-1.5, 1.6)
        return [byte]

    def unplug(wire, byte):
        wire.port.unplugged = True
        return []

    def reset(wire, byte):
        wire.port.bridge.reset()
        return [byte]

    def cut(wire, byte):
        wire.fault = cut
        return []

    return {
        "drop": lambda wire, byte: [],
        "double": lambda wire, byte: [byte, byte],
        "flip": lambda wire, byte: [byte ^ rng.randrange(1, 256)],
        "noise": lambda wire, byte: [*rng.randbytes(rng.randrange(1, 40)), byte],
        "stall": stall,
        "unplug": unplug,
        "reset": reset,
        "cut": cut,
    }[kind]


class Operation:
    """One random call of the link, and the bus transfers that it should make."""

    def __init__(self, rng):
        self.name = rng.choice(["read", "write", "pop", "push"])
        self.writes = self.name in ("write", "push")
        self.address = rng.randrange(0xF000)
        self.count = rng.randrange(1, 40) + MAX_WORDS * (rng.random() < 0.05)
        self.words = np.frombuffer(rng.randbytes(4 * self.count), np.uint32)

    def run(self, link):
        result = getattr(link, self.name)(self.address, self.words if self.writes else self.count)
        if not self.writes:
            self.words = result

    def check(self, transfers, whole):
        """A call that failed may have done a part, but nothing twice and nothing else."""
        addresses = self.address + np.arange(self.count) * (self.name in ("read", "write"))
        expected = np.stack([np.full(self.count, self.writes), addresses, self.words], axis=1)
        rows = self.count if whole else len(transfers)
        columns = 3 if whole or self.writes else 2
        np.testing.assert_array_equal(transfers[:, :columns], expected[:rows, :columns])


@pytest.mark.parametrize("faults", [128, pytest.param(1000, marks=pytest.mark.soak)])
def test_a_call_survives_a_random_fault_or_fails_cleanly(monkeypatch, faults):
    port, outcomes, longest = Port(monkeypatch), Counter(), 0.0
    kinds = ["drop", "double", "flip", "noise", "stall", "unplug", "reset", "cut"]
    for seed in range(faults):
        rng = random.Random(seed)
        monkeypatch.setattr("secrets.randbits", rng.getrandbits)
        operation, kind = Operation(rng), kinds[seed % len(kinds)]
        wire = rng.choice([port.down, port.up])
        carries_body = operation.writes == (wire is port.down)
        wire.fault = make_fault(kind, rng)
        # The connection's first frame is within reach too.
        wire.countdown = rng.randrange(2 * EMPTY_FRAME_BYTES + 4 * operation.count * carries_body)

        began, failed = port.now, False
        try:
            link = SerialLink("rig")
            operation.run(link)
        except DeviceError as error:
            assert str(error).startswith("rig: the "), seed
            assert kind in ("stall", "unplug", "reset", "cut"), seed
            failed = True
        longest = max(longest, port.now - began)
        assert wire.fault is None or (kind == "cut" and wire.countdown < 0), "it never struck"
        outcomes[kind, "error" if failed else "right"] += 1

        # The cable is mended. What was under way, stale replies too, still arrives.
        wire.fault, port.unplugged = None, False
        if failed or kind in ("reset", "unplug"):
            port.now = max(port.now, wire.stalled_until)
            link = SerialLink("rig")
        operation.check(port.bridge.transfers(), whole=not failed)
        following = Operation(rng)
        following.run(link)
        following.check(port.bridge.transfers(), whole=True)

    assert longest < BOUND_SECONDS
    assert outcomes["stall", "right"] and outcomes["stall", "error"]
    print(f"{dict(sorted(outcomes.items()))}; longest call {longest:.1f} s")


def test_a_failed_link_stays_failed_without_waiting(monkeypatch):
    port = Port(monkeypatch)
    link = SerialLink("rig")
    port.up.fault = make_fault("cut", None)
    with pytest.raises(DeviceError, match="stopped answering"):
        link.pop(5, 1)
    port.up.fault, before = None, port.now
    with pytest.raises(DeviceError, match="stopped answering"):
        link.pop(5, 1)
    assert port.now == before and len(port.bridge.transfers()) == 1


def test_a_reset_between_calls_is_reported(monkeypatch):
    port = Port(monkeypatch)
    link = SerialLink("rig")
    port.bridge.reset()
    with pytest.raises(DeviceError, match="was reset"):
        link.read(0, 1)


def test_a_call_after_ctrl_c_is_not_taken_for_a_retry(monkeypatch):
    def interrupt(wire, byte):
        raise KeyboardInterrupt

    port = Port(monkeypatch)
    link = SerialLink("rig")
    port.up.fault = interrupt
    with pytest.raises(KeyboardInterrupt):
        link.pop(5, 100)
    link.write(9, np.array([1], np.uint32))
    assert port.bridge.transfers()[100:].tolist() == [[1, 9, 1]]


def test_sequence_numbers_wrap(monkeypatch):
    port = Port(monkeypatch)
    link = SerialLink("rig")
    words = [link.pop(5, 1)[0] for _ in range(600)]
    assert words == list(port.bridge.transfers()[:, 2])


@pytest.mark.parametrize(("at_first", "later"), [(20_000, 20_000), (500_000, 20_000)])
def test_a_slow_virtual_board_is_waited_for(monkeypatch, at_first, later):
    port = Port(monkeypatch)
    port.clocks_a_second = at_first
    link = SerialLink("rig")
    port.clocks_a_second = later
    words = np.arange(3 * MAX_WORDS, dtype=np.uint32)
    link.push(13, words)
    popped = link.pop(17, len(words))
    np.testing.assert_array_equal(port.bridge.transfers()[:, 2], [*words, *popped])
    assert link.retries == 0 or at_first > later


@pytest.mark.parametrize("kind", ["sk", "signed", "torus"])
def test_a_ternary_j_is_hardly_longer_on_the_wire(monkeypatch, kind):
    words = scale(KINDS[kind](256, 0), Build.named("ternary-256")).packed(2)
    port = Port(monkeypatch)
    SerialLink("rig").push(13, words)
    np.testing.assert_array_equal(port.bridge.transfers()[:, 2], words)
    assert words.nbytes == 256 * 256 // 4
    assert port.down.carried + port.up.carried < 1.02 * words.nbytes
