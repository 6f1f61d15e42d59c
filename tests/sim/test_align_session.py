"""What `mfbcim align` does with its page's requests, on a virtual bench and with no browser."""

import json

import pytest

import mfbcim
from mfbcim import DeviceError, InputError
from mfbcim.chip.builds import Build
from mfbcim.live.align.inbox import Action, Inbox, Request
from mfbcim.live.align.session import Lookout, Session
from mfbcim.live.feed import Feed
from mfbcim_sim.virtual_bench.description import Description
from mfbcim_sim.virtual_bench.link import BenchLink

BENCH = Description(24, 6, 0.05, 1.0, 1.0, False, dt=0.1, g2=1e-6, full_scale=1.0)


class Desk:
    """A session whose requests are queued by the test, in the link's own thread."""

    def __init__(self, link, machine, bench, inbox):
        self.link, self.inbox, self.feed = link, inbox, Feed("align", "bench")
        self.session = Session(bench, machine.device, self.feed, inbox)

    def ask(self, action, page="a", **changes):
        request = Request(action, page, changes)
        self.inbox._requests.put(request)
        self.session.step()
        return request.answer.result(0)

    def view(self):
        self.session.step()
        return json.loads(json.dumps(self.feed.view(), allow_nan=False))

    def banner(self):
        return self.view()["controls"]["state"]["text"]


@pytest.fixture(scope="module")
def desk():
    link, inbox = BenchLink(Build.named("int8-32"), BENCH), Inbox()
    inbox.silence_seconds = 600
    with mfbcim.open(link) as machine:
        machine.watcher = Lookout(inbox)
        with pytest.raises(KeyboardInterrupt), machine.by_hand(dac_high=0.05, dac_low=0) as bench:
            yield (desk := Desk(link, machine, bench, inbox))
            assert desk.ask(Action.ARM)["armed"]
            raise KeyboardInterrupt
        assert not link.pins().armed


@pytest.mark.parametrize(
    "changes",
    [
        {"pump": 0.1, "bias": 0.06},
        {"pump": "much"},
        {"pump": None},
        {"pulse_on": "yes"},
        {"pulse_slots": "24"},
        {"steady_levels": "0.1 nan"},
        {"steady_on": True, "steady_levels": "-0.01"},
        {"watched_slot": -1},
        {"average": 0},
        {"slow_0_end": 2},
        {"armed": True},
    ],
)
def test_a_bad_value_changes_no_control(desk, changes):
    before = desk.feed.view()["controls"]["values"]
    with pytest.raises(InputError):
        desk.ask(Action.SET, **changes)
    assert desk.ask(Action.SET)["values"] == before


def test_it_measures_until_a_fault_and_then_until_its_page_falls_silent(desk, monkeypatch):
    steady = {"steady_on": True, "steady_slots": "2-3", "steady_levels": "0.04"}
    ramp = {"slow_1_ramps": True, "ramp_trips": 256}
    assert not desk.ask(Action.SET, **steady, **ramp, average=2, spectrum_every=1)["armed"]
    assert desk.ask(Action.ARM)["armed"] and desk.ask(Action.LEAVE, page="another")["armed"]
    desk.view()
    view = desk.view()
    fringe, spectrum = view["fringe"], view["spectrum"]
    assert (fringe["slot"], fringe["averaged"], spectrum["slot"]) == (8, 2, 8)
    assert (fringe["swing"], fringe["period"]) == pytest.approx((0.4, 1), rel=0.06)
    # The ramp goes through four fringes in 512 round trips.
    peak = spectrum["step_hz"] * (1 + spectrum["decibels"].index(max(spectrum["decibels"])))
    assert peak == pytest.approx(4 / 512 * 100e6 / BENCH.slots, rel=0.02)
    assert ["steady, slots 2-3", "+0.0400", "0x0148"] in view["words"]["set"]

    desk.link.inject("stop-clock")
    desk.link.idle(1000)
    assert "by a fault. The laser's clock stopped" in desk.banner()
    with pytest.raises(DeviceError, match="no clock from the laser"):
        desk.ask(Action.ARM)
    desk.link.inject("none")
    desk.ask(Action.SET, ramp_trips=10**7)  # so that a fringe would take hours
    assert "by a fault" in desk.banner() and not desk.link.pins().armed

    assert desk.ask(Action.ARM)["armed"]
    monkeypatch.setattr(desk.inbox, "silence_seconds", 1)
    assert "was silent for 1 seconds" in desk.banner() and not desk.link.pins().armed
    desk.ask(Action.SET, slow_1_ramps=False)
