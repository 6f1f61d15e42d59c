"""Adds one route to the page's server: POST /control. It has no way to reach the device.

The secret follows the `#` of the printed URL. A browser sends that part to no server and puts it in
no referrer, so only the page's own script can pass it on, in a header.
"""

import re
import secrets
from http import HTTPStatus
from pathlib import Path

from ...errors import DeviceError, InputError
from ...files.json import json_text, parse_json
from ..feed import Feed
from ..server import FOREIGN, PageHandler, PageServer, files_in
from .inbox import Action, Inbox, Request

MAX_BODY_BYTES = 16384
_SECRET_BYTES = 24
# The answer to a page that says it is still there is held back for so long, and it then says so
# again. That needs no timer, which a browser would slow down in a hidden tab.
_STAY_SECONDS = 0.5


class ControlServer(PageServer):
    def __init__(self, feed: Feed, listen: str | None, inbox: Inbox) -> None:
        super().__init__(feed, listen, _ControlHandler)
        self.inbox, self.secret = inbox, secrets.token_urlsafe(_SECRET_BYTES)
        self.files |= files_in(Path(__file__).with_name("page"))
        self.url += f"#{self.secret}"


class _RefusalError(Exception):
    def __init__(self, status: HTTPStatus, text: str) -> None:
        self.status, self.text = status, text


def _request_in(body: bytes) -> Request:
    try:
        table = parse_json(body)
    except ValueError:
        raise InputError("the body is not JSON") from None
    if not isinstance(table, dict) or table.keys() - {"action", "page", "changes"}:
        raise InputError("a request is an object with an action, a page, and perhaps changes")
    actions = [action.value for action in Action]
    if table.get("action") not in actions:
        raise InputError(f"the action must be one of {', '.join(actions)}")
    action, page, changes = Action(table["action"]), table.get("page"), table.get("changes", {})
    if not isinstance(page, str):
        raise InputError("a request must name its page")
    if not isinstance(changes, dict) or (changes and action is not Action.SET):
        raise InputError("changes must be an object, and go with the action set")
    return Request(action, page, changes)


class _ControlHandler(PageHandler):
    server: ControlServer

    def _body(self) -> bytes:
        length = self.headers.get("Content-Length", "")
        if "Transfer-Encoding" in self.headers or not re.fullmatch(r"[0-9]{1,18}", length):
            raise _RefusalError(HTTPStatus.LENGTH_REQUIRED, "a request must give its length")
        if int(length) > MAX_BODY_BYTES:
            text = f"a request may have at most {MAX_BODY_BYTES} bytes"
            raise _RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, text)
        return self.rfile.read(int(length))

    def _check_sender(self) -> None:
        if not self._is_ours():
            raise _RefusalError(HTTPStatus.FORBIDDEN, FOREIGN)
        if self.path != "/control":
            raise _RefusalError(HTTPStatus.NOT_FOUND, "there is no such page")
        given = self.headers.get("Authorization", "").encode(errors="replace")
        if not secrets.compare_digest(given, f"Bearer {self.server.secret}".encode()):
            text = "the controls need the whole URL that mfbcim printed, with the part after #"
            raise _RefusalError(HTTPStatus.FORBIDDEN, text)
        # Another site's form can be sent with no question asked, but never as JSON.
        if self.headers.get_content_type() != "application/json":
            raise _RefusalError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "a request must be JSON")

    def _answer(self, request: Request) -> object:
        server = self.server
        server.inbox.hear(request.page)
        if request.action is Action.STAY:
            server.feed.ended.wait(_STAY_SECONDS)
            return {"ended": server.feed.ended.is_set()}
        if server.feed.ended.is_set():
            raise DeviceError("the command has ended")
        return server.inbox.ask(request)

    def do_POST(self) -> None:
        try:
            body = self._body()  # first, since a body that is left unread resets the connection
            self._check_sender()
            answer = self._answer(_request_in(body))
        except _RefusalError as refusal:
            self._send(refusal.status, refusal.text.encode())
        except InputError as error:
            self._send(HTTPStatus.BAD_REQUEST, str(error).encode())
        except DeviceError as error:
            self._send(HTTPStatus.CONFLICT, str(error).encode())
        else:
            self._send(HTTPStatus.OK, json_text(answer).encode(), "application/json")
