"""The route that takes the controls: what it lets through to the link's thread, and what not."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest

from mfbcim.cli import main
from mfbcim.errors import DeviceError, InputError
from mfbcim.live.align import inbox
from mfbcim.live.align.controls import parse_slots
from mfbcim.live.align.inbox import Action, Inbox, Request
from mfbcim.live.align.instruments import Average, power_spectrum
from mfbcim.live.align.server import MAX_BODY_BYTES, ControlServer
from mfbcim.live.feed import Feed
from mfbcim.live.server import running, serving

ARM = b'{"action": "arm", "page": "a"}'


def ask(url, body=ARM, path="/control", method="POST", **changes):
    """A header that is changed to None is left out."""
    parts = urlsplit(url)
    headers = {"Authorization": f"Bearer {parts.fragment}", "Content-Type": "application/json"}
    headers = {name: value for name, value in (headers | changes).items() if value is not None}
    with closing(HTTPConnection("127.0.0.1", parts.port, timeout=60)) as connection:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers


@pytest.fixture(scope="module")
def served():
    server = ControlServer(Feed("align", "bench"), None, Inbox())
    with running(server) as url:
        yield url, server


def test_the_secret_is_new_each_time_and_is_in_nothing_that_is_served(served):
    url, server = served
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/#[\w-]{32}", url)
    with ControlServer(Feed("", ""), None, Inbox()) as other:
        assert other.secret != server.secret
    for path in {"/state", *server.files} - {"/plotly.min.js"}:
        status, text, headers = ask(url, None, path, "GET", Authorization=None)
        assert status == 200 and server.secret not in text + str(headers)
        assert headers["Referrer-Policy"] == "same-origin"


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"Authorization": None}, 403),
        ({"Authorization": "Bearer "}, 403),
        ({"Authorization": "Bearer " + "x" * 32}, 403),
        ({"Authorization": "Bearer \xe9"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "other.example"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        ({"Content-Type": None}, 415),
        ({"body": None, "Content-Length": str(MAX_BODY_BYTES + 1)}, 413),
        ({"body": None, "Content-Length": "-1"}, 411),
        ({"body": None, "Transfer-Encoding": "chunked"}, 411),
        ({"path": "/state"}, 404),
        ({"method": "GET", "body": None}, 404),
        ({"method": "OPTIONS", "body": None}, 501),
        ({"body": b"\xff{"}, 400),
        ({"body": b"[" * 9000}, 400),
        ({"body": b'["arm"]'}, 400),
        ({"body": b'{"action": "arm"}'}, 400),
        ({"body": b'{"action": ["arm"], "page": "a"}'}, 400),
        ({"body": b'{"action": "arm", "page": "a", "pump": 1}'}, 400),
        ({"body": b'{"action": "arm", "page": "a", "changes": {"pump": 1}}'}, 400),
        ({"body": b'{"action": "set", "page": "a", "changes": [1]}'}, 400),
    ],
)
def test_a_bad_request_never_reaches_the_link(served, changes, status):
    url, server = served
    assert ask(url, **changes)[0] == status
    assert not server.inbox.needs_attention


def test_a_good_request_gets_the_links_answer_or_its_refusal(served):
    url, server = served
    with ThreadPoolExecutor(1) as pool:
        asked = pool.submit(ask, url, Origin=url.partition("/#")[0])
        (request,) = server.inbox.requests(60)
        request.answer.set_result({"armed": True})
        assert (request.action, json.loads(asked.result()[1])) == (Action.ARM, {"armed": True})
        asked = pool.submit(ask, url)
        next(server.inbox.requests(60)).answer.set_exception(InputError("too much"))
        assert asked.result()[:2] == (400, "too much")


def test_of_requests_that_were_given_up_only_those_to_stop_still_act(served, monkeypatch):
    url, server = served
    monkeypatch.setattr(inbox, "_ANSWER_SECONDS", 0)
    for action in ("arm", "set", "disarm", "leave"):
        assert ask(url, json.dumps({"action": action, "page": "a"}))[0] == 409
    assert [each.action for each in server.inbox.requests()] == [Action.DISARM, Action.LEAVE]


def test_arming_that_is_given_up_midway_is_undone(monkeypatch):
    monkeypatch.setattr(inbox, "_ANSWER_SECONDS", 0)
    box, request = Inbox(), Request(Action.ARM, "a")
    request.answer.set_running_or_notify_cancel()
    with pytest.raises(DeviceError, match="not answered yet"):
        box.ask(request)
    monkeypatch.setattr(request.answer, "set_running_or_notify_cancel", lambda: False)
    assert [(each.action, each.page) for each in box.requests()] == [(Action.LEAVE, "a")]


def test_only_the_page_that_armed_counts_as_being_there(monkeypatch):
    now, box = [0.0], Inbox()
    monkeypatch.setattr(inbox, "monotonic", lambda: now[0])
    box.set_owner("a")
    for page, is_silent in (("a", False), ("b", False), ("b", True)):
        now[0] += 0.6 * box.silence_seconds
        box.hear(page)
        assert box.owner_is_silent == box.needs_attention == is_silent


def test_the_page_that_only_reads_has_no_controls():
    with serving(Feed("scope", "bench")) as url:
        assert ask(url, None)[0] == 501
        assert ask(url, None, "/controls.js", "GET")[0] == 404


@pytest.mark.parametrize(
    ("flags", "why"),
    [([], "has no converters"), (["--pump-off", "0.5", "--pump-high", "0.1"], "pump_off must")],
)
def test_the_command_prints_no_url_if_it_cannot_start(flags, why, capsys):
    assert main(["align", "--device", "twin", *flags]) == 2
    out, err = capsys.readouterr()
    assert not out and why in err


def test_slots_are_listed_singly_or_in_runs():
    assert parse_slots("slots", " 7, 0-2 4", 8) == [7, 0, 1, 2, 4]
    for text in ("", "8", "-1", "3-2", "0-999999999", "1.5", "2, 1-3", 3):
        with pytest.raises(InputError, match="slots"):
            parse_slots("slots", text, 8)


def test_an_average_keeps_the_latest_of_one_subject():
    average = Average()
    assert average.of(np.array([[1.0], [2.0], [6.0]]), 2, "a") == [4]
    assert average.of([np.array([1.0])], 3, "a") == [3]
    assert average.of([np.array([9.0])], 3, "b") == [9]


def test_a_spectrum_has_a_sines_power_at_its_frequency():
    power = power_spectrum(0.3 + 0.1 * np.sin(2 * np.pi * 40 * np.arange(512) / 512))
    assert (power.argmax() + 1, power.max()) == (40, pytest.approx(0.01, rel=0.01))
