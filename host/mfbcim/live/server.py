"""Serves the page and its feed. It only reads, and has no way to reach the device."""

import ipaddress
import re
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.util import find_spec
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qs

from ..errors import DeviceError, InputError
from ..files.json import json_text
from .feed import MAX_WAIT_SECONDS, Feed

_LOOPBACK = "127.0.0.1"
_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    # Plotly styles its elements in line, and paints a heat map as a data: image.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'; "
    "base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_HOST = r"\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<name>[A-Za-z0-9_.-]+)"
FOREIGN = "This page answers only to its own address. Use the URL that mfbcim printed.\n"
# An open page that is drawing as the command ends gets this long to come for the last view.
_LAST_VIEW_SECONDS = 2.0


def _plotly() -> Path:
    spec = find_spec("plotly")
    if spec and spec.origin:
        script = Path(spec.origin).parent / "package_data" / "plotly.min.js"
        if script.is_file():
            return script
    raise DeviceError(
        "the live page needs the Python package plotly, which is not installed: pip install plotly"
    )


def _address(listen: str | None) -> tuple[str, int]:
    found = re.fullmatch(rf"(?:(?:{_HOST}):)?(?P<port>[0-9]{{1,5}})", listen or "0")
    if not found or int(found["port"]) > 65535:
        raise InputError(f"--listen takes PORT or HOST:PORT, such as 0.0.0.0:8000, not {listen!r}")
    return found["v6"] or found["name"] or _LOOPBACK, int(found["port"])


def files_in(folder: Path) -> dict[str, Path]:
    """Return a page's files, by the paths at which they are served."""
    files = {f"/{path.name}": path for path in folder.iterdir() if path.suffix in _TYPES}
    return files | {"/": folder / "index.html"}


class PageServer(ThreadingTCPServer):
    """`listen` is [HOST:]PORT."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would share a port that is in use
    request_queue_size = 32

    def __init__(self, feed: Feed, listen: str | None, handler: type["PageHandler"]) -> None:
        host, port = _address(listen)
        self.feed, self.files = feed, files_in(_PAGE) | {"/plotly.min.js": _plotly()}
        self.changed = threading.Condition()
        self.viewers, self.end_was_seen = 0, False
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), handler)
        except (OSError, TypeError) as error:  # the second is for a name that cannot be encoded
            reason = getattr(error, "strerror", error)
            raise InputError(f"cannot serve the page on {host}:{port}: {reason}") from None
        bound = ipaddress.ip_address(self.socket.getsockname()[0])
        self.names = {"localhost", _LOOPBACK, "::1"}
        if not bound.is_loopback:
            own = socket.gethostname().lower()
            self.names |= {own, f"{own.partition('.')[0]}.local"}
            host = own if bound.is_unspecified else host
        self.names.add(host.lower())
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser may hang up at any time."""
        if not isinstance(sys.exc_info()[1], OSError):
            super().handle_error(request, client_address)


class PageHandler(BaseHTTPRequestHandler):
    """It has only GET, so every other method is refused."""

    server: PageServer
    timeout = 10

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _is_ours(self) -> bool:
        """Another site's page can give its own name our address, but cannot hide that name.

        The port may be any, since a tunnel changes it.
        """
        host = self.headers.get("Host", "")
        found = re.fullmatch(rf"(?:{_HOST})(?::[0-9]+)?", host)
        names = self.server.names | {self.connection.getsockname()[0].removeprefix("::ffff:")}
        known = found is not None and (found["v6"] or found["name"]).lower() in names
        return known and self.headers.get("Origin") in (None, f"http://{host}")

    def _send(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | own).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def _send_view(self, wait: float) -> None:
        """The page spends its pause here, so that it hears of the end at once."""
        server, view = self.server, {}
        with server.changed:
            server.viewers += 1
        try:
            server.feed.ended.wait(min(wait, MAX_WAIT_SECONDS))
            view = server.feed.view()
            body = json_text(view, separators=(",", ":")).encode()
            self._send(HTTPStatus.OK, body, "application/json")
        finally:
            with server.changed:
                server.viewers -= 1
                server.end_was_seen |= "end" in view
                server.changed.notify_all()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        wait = parse_qs(query).get("wait", ["0"])[0]
        if not self._is_ours():
            self._send(HTTPStatus.FORBIDDEN, FOREIGN.encode())
        elif file := self.server.files.get(path):
            self._send(HTTPStatus.OK, file.read_bytes(), _TYPES[file.suffix])
        elif path != "/state":
            self._send(HTTPStatus.NOT_FOUND, b"There is no such page.\n")
        elif re.fullmatch(r"[0-9]+(\.[0-9]+)?", wait):
            self._send_view(float(wait))
        else:
            self._send(HTTPStatus.BAD_REQUEST, b"wait is a number of seconds.\n")


@contextmanager
def running(server: PageServer) -> Iterator[str]:
    """Serve within this block, and give the page's URL."""
    feed = server.feed
    with server:
        feed.served = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.url
        finally:
            if feed.watched and feed.ended.is_set():
                with suppress(KeyboardInterrupt), server.changed:
                    server.changed.wait_for(
                        lambda: server.end_was_seen and not server.viewers, _LAST_VIEW_SECONDS
                    )
            server.shutdown()


@contextmanager
def serving(feed: Feed, listen: str | None = None) -> Iterator[str]:
    """Serve the page that only reads, and give its URL. `listen` is [HOST:]PORT."""
    with running(PageServer(feed, listen, PageHandler)) as url:
        yield url
