"""The live page on a virtual bench: what it is fed, and what a browser makes of that."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from mfbcim.bench.calibrate import calibrate
from mfbcim.bench.outputs import word
from mfbcim.bench.watcher import Capture
from mfbcim.chip.builds import Build
from mfbcim.chip.registers.bench import Source
from mfbcim.cli import align, main
from mfbcim.devices.driver import Driver
from mfbcim.errors import DeviceError, InputError
from mfbcim.jobs.calibration import Setup
from mfbcim.live import watch
from mfbcim.live.align.inbox import Inbox
from mfbcim.live.align.session import Session
from mfbcim.live.feed import Feed
from mfbcim.live.scope import Hints, Scope
from mfbcim.live.server import serving
from mfbcim.live.trials import traced
from mfbcim.machine import Machine, plan
from mfbcim.problems.generate import KINDS
from mfbcim_sim.virtual_bench.description import Description
from mfbcim_sim.virtual_bench.link import BenchLink

BUILD = Build.named("int8-32")
BENCH = Description(48, 4, 0.05, 1.0, 1.0, False, dt=0.1, samples_per_pulse=2)
MARKUP = "<img src=x onerror=alert(1)><b>.txt"


class Eager(watch.Watch):
    """Looks at every capture and every poll, whatever the wall clock says."""

    def _is_due(self):
        super()._is_due()
        return True

    def waited(self, driver):
        self._started = None


class InTrials(Eager):
    """The bench's noise is then the same in each trial as with no watcher."""

    def captured(self, driver, capture):
        pass


def scope_on(bench, calibration=None, **hints):
    link, feed = BenchLink(BUILD, bench), Feed("scope", "bench")
    return link, feed, Scope(Driver(link), feed, Hints(**hints), calibration)


def stepped(scope, feed):
    scope.step()
    return feed.view()


def marks(view):
    return {mark["kind"]: (mark["first"], mark["count"]) for mark in view["signal"]["marks"]}


def until(browser, script, holds=bool):
    """What the script returns, once that will do."""
    from selenium.webdriver.support.wait import WebDriverWait

    def attempt(_):
        found = browser.execute_script(f"return {script}")
        return found is not None and holds(found) and [found]

    return WebDriverWait(browser, 120, 0.1).until(attempt, script)[0]


def says(browser, element, words):
    until(browser, f"document.getElementById('{element}')?.innerText", lambda text: words in text)


def plotted(browser, plot, holds=bool):
    return until(browser, f"document.getElementById('{plot}').data?.[0].y", holds)


@pytest.fixture
def page(browser):
    """No test may leave an error in the console."""
    yield browser
    browser.get("about:blank")
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


@pytest.fixture(scope="module")
def calibrated():
    feed = Feed("calibrate", "bench")
    with Machine(BenchLink(BUILD, BENCH)) as machine:
        seen = calibrate(machine.device, Setup(), watcher=Eager(feed))
    return seen.calibration, feed.view()


def job_for(calibration, trials=4):
    problem = replace(KINDS["sk"](16, 2), name=MARKUP)
    options = {"preset": "paper", "round_trips": 300, "seed": 0, "mode": "bench"}
    return plan(problem, trials=trials, calibration=calibration, **options)


def test_a_browser_sees_the_trace_change_and_the_laser_stop_and_return(page):
    link, feed, scope = scope_on(BENCH, slot_clocks=2)
    with serving(feed) as url, feed.ending():
        scope.step()
        page.get(url)
        first = plotted(page, "trace")
        assert len(first) == 96 and np.mean(first) == pytest.approx(0.05, abs=0.01)
        says(page, "lamp-sync", "locked, every 48 slots")
        says(page, "lamp-outputs", "not armed")
        says(page, "lamp-headroom", "dB")
        scope.step()
        second = plotted(page, "trace", lambda levels: levels != first)
        assert until(page, "document.getElementById('waterfall').data[0].z[0]") == second

        link.inject("stop-clock")
        link.idle(1000)
        scope.step()
        says(page, "banner", "the laser's clock has stopped")
        link.inject("none")
        link.idle(1000)
        scope.step()
        says(page, "banner", "Live")
        says(page, "lamp-sync", "locked, every 48 slots")
    assert link.pins().last_armed == 0


def test_a_browser_sees_a_run_and_the_fault_that_ends_it(page, calibrated):
    link, feed = BenchLink(BUILD, BENCH), Feed("solve", "bench", MARKUP)

    class Breaking(InTrials):
        def polled(self, driver):
            super().polled(driver)
            if feed.view()["run"]["finished"] >= 2 and page.current_url != url:
                page.get(url)
                says(page, "lamp-outputs", "the DACs are driven")
                says(page, "lamp-gain", "% of the calibration's")
                says(page, "lamp-locks", "slow 1")
                says(page, "lamp-flags", "none")
                assert all(plotted(page, plot) for plot in ("trace", "energy", "trials", "loops"))
                link.inject("stop-clock")

    with serving(feed) as url, Machine(link) as machine:
        machine.watcher = watcher = Breaking(feed)
        with pytest.raises(DeviceError), feed.ending(), watcher.over(machine.device):
            machine.run(traced(job_for(calibrated[0], trials=100)))
        says(page, "banner", "The command failed. virtual bench: the laser's clock stopped")
    says(page, "lamp-outputs", "safe, since the laser's clock stopped")
    says(page, "subject", MARKUP)
    assert page.execute_script("return document.querySelectorAll('img, b').length") == 0


def test_the_command_tells_its_page_of_a_lost_device(page):
    def started(*arguments):
        command = [sys.executable, "-m", "mfbcim", *arguments]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    with started("virtual-board", "--build", BUILD.name) as board:
        try:
            with started("scope", "--device", board.stdout.readline().strip()) as scope:
                try:
                    page.get(scope.stdout.readline().strip())
                    says(page, "lamp-clock", "not connected")
                    board.kill()
                    says(page, "banner", "The device is lost")
                    assert scope.wait(120) == 1
                    assert "Traceback" not in scope.stderr.read()
                finally:
                    scope.kill()
        finally:
            board.kill()


def run_align(monkeypatch, link, flags, user):
    """Runs the command until `user(url)` has returned in another thread, and then sends Ctrl-C."""
    users, step = [], Session.step

    def step_until_done(session, seconds):
        if users[0].done():
            signal.raise_signal(signal.SIGINT)
        step(session, 0 if link.pins().armed else 2)  # which leaves the CPU to the browser

    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr("mfbcim.devices._find", lambda name, build: link)
        monkeypatch.setattr(align, "announce", lambda url: users.append(pool.submit(user, url)))
        monkeypatch.setattr(Session, "step", step_until_done)
        assert main(["align", "--device", "bench", *flags.split()]) == 0
    users[0].result()


def enter(browser, name, text):
    from selenium.webdriver import Keys

    field = browser.find_element("css selector", f"[name={name}]:not([type=range])")
    field.send_keys(Keys.CONTROL, "a", Keys.NULL, text, Keys.ENTER)


def press(browser, button):
    until(browser, f"!document.getElementById('{button}').disabled")
    browser.find_element("id", button).click()


def test_a_browser_rings_a_pulse_down_and_closing_the_page_disarms(page, monkeypatch):
    bench = replace(BENCH, samples_per_pulse=1, slots=24, g2=1e-6, full_scale=1.0)
    link, first_tab = BenchLink(BUILD, bench), page.current_window_handle
    monkeypatch.setattr(Inbox, "silence_seconds", 600)  # so only the page's last word can disarm

    def refused(status):
        """The console notes each refusal."""
        (entry,) = page.get_log("browser")
        return f"status of {status}" in entry["message"]

    def user(url):
        page.get(url.partition("#")[0])
        says(page, "refusal", "This page only reads")
        body = '{"action": "arm", "page": "a"}'
        options = {"method": "POST", "body": body, "headers": {"Content-Type": "application/json"}}
        script = "return fetch('control', arguments[0]).then((response) => response.status)"
        assert page.execute_script(script, options) == 403 and refused(403)

        page.switch_to.new_window("tab")
        page.get(url)
        says(page, "banner", "Not armed")
        until(page, "!document.getElementById('controls').disabled")
        assert "#" not in page.current_url
        enter(page, "pump", "0.3")
        says(page, "refusal", "within its limits, -1 to 0.25")
        assert refused(400)
        enter(page, "pulse_slots", "7")
        enter(page, "bias", "0.002")
        page.find_element("name", "pulse_on").click()
        says(page, "set-words", "pulse, slot 7")
        assert link.pins().last_armed == 0

        press(page, "arm")
        says(page, "ring-down-note", f"in slot {7 + bench.loop_delay}")
        loss = until(page, "document.getElementById('loss').innerText.match(/Loss (.*?)%/)?.[1]")
        assert float(loss) / 100 == pytest.approx((1 + bench.j) * bench.dt, rel=0.1)
        assert all(plotted(page, plot) for plot in ("ring-down", "trace", "spectrum", "trend"))
        assert link.pins().armed and link.pins().dac in (word(0.002), word(0.002) + word(0.1))

        page.close()
        page.switch_to.window(first_tab)
        says(page, "banner", "Disarmed, since the page that armed the outputs has left")
        assert (link.pins().armed, link.pins().dac, link.pins().pump_dac) == (0, 0, 0)
        page.get("about:blank")

    run_align(monkeypatch, link, "--pump-high 0.25", user)


def test_scope_marks_what_a_calibration_says_and_drives_nothing(calibrated):
    link, feed, scope = scope_on(replace(BENCH, sync=False), calibrated[0], spins=16)
    view = stepped(scope, feed)
    assert marks(view) == {"spins": (0, 16), "pilots": (16, 8), "dark": (24, 4)}
    assert (view["signal"]["trace"]["step"], view["note"]) == (0.5, "")
    assert link.pins().last_armed == 0


def test_scope_says_what_it_does_not_know_of_the_round_trip():
    _, feed, scope = scope_on(replace(BENCH, sync=False))
    view = stepped(scope, feed)
    assert "length is unknown" in view["note"] and not marks(view)
    assert view["lamps"]["sync"]["text"] == "none"
    _, feed, scope = scope_on(BENCH, slots=50, slot_clocks=2)
    assert "not come every 50 slots" in stepped(scope, feed)["note"]
    with pytest.raises(InputError, match="slot_clocks"):
        scope_on(BENCH, slot_clocks=17)


def test_scope_shows_all_of_a_long_round_trip_and_a_clipped_adc():
    _, feed, scope = scope_on(Description(3000, 4, 0.5, 60.0, 1.0, False))
    scope.step()  # the sync has not yet come twice
    view = stepped(scope, feed)
    assert len(view["signal"]["trace"]["levels"]) == 3000
    assert "at a rail" in view["headroom"]["text"]


@pytest.mark.parametrize("simulated", [0, 1])
def test_the_page_is_told_whether_its_drawing_takes_time_from_a_simulator(simulated):
    driver, feed = Driver(BenchLink(BUILD, BENCH)), Feed("solve", "bench")
    driver.facts["build_simulated"] = simulated
    with watch.Watch(feed).over(driver):
        assert feed.view()["simulated"] is bool(simulated)


def test_calibration_shows_its_own_captures(calibrated):
    calibration, view = calibrated
    assert (calibration.slots, calibration.conditioning.slot_clocks) == (48, 2)
    assert view["signal"]["count"] > 20 and "armed" in view["lamps"]["outputs"]["text"]


def test_watching_changes_no_trial_and_shows_the_pilots_in_their_slots(calibrated):
    job, feed = job_for(calibrated[0]), Feed("solve", "bench")
    with closing(Machine(BenchLink(BUILD, BENCH))) as machine:
        plain = machine.run(traced(job))
    with closing(Machine(BenchLink(BUILD, BENCH))) as machine:
        machine.watcher = InTrials(feed)
        watched = machine.run(traced(job))
    np.testing.assert_array_equal(watched.trial_spins, plain.trial_spins)
    np.testing.assert_array_equal(watched.trial_round_trips, plain.trial_round_trips)
    assert watched.trial_flags == plain.trial_flags
    assert watched.clocks == plain.clocks

    view = feed.view()
    assert marks(view) == {"spins": (0, 16), "pilots": (16, 8), "dark": (24, 4)}
    sizes = np.abs(view["signal"]["waterfall"]["rows"]).mean(axis=0)
    assert sizes[16:24].min() > 3 * sizes[24:].max()
    assert np.median([gain for _, gain, *_ in view["loops"]]) == pytest.approx(1, abs=0.15)
    assert "dB" in view["headroom"]["text"]


def test_looks_keep_to_their_share_of_the_link_and_stop_with_no_page(monkeypatch):
    """Time is the gateware's clock here, at 10,000 clocks a second."""
    link, feed = BenchLink(BUILD, BENCH), Feed("calibrate", "bench")
    driver, watcher = Driver(link), watch.Watch(feed)
    monkeypatch.setattr(watch, "monotonic", lambda: link.pins().control_clocks / 10_000)

    def spent(clocks, page):
        feed.served = page
        looking, end = 0, link.pins().control_clocks + clocks
        while link.pins().control_clocks < end:
            link.idle(500)
            before = link.pins().control_clocks
            watcher.captured(driver, Capture(np.ones(8), Source.SLOTS))
            looking += link.pins().control_clocks - before
        return looking / clocks

    assert spent(50_000, page=False) == 0
    assert 0.005 < spent(200_000, page=True) < 0.025
