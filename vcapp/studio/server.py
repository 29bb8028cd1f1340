"""Bokeh's server, in a thread of its own, for this machine's browser only."""

import asyncio
import threading
import warnings
from concurrent.futures import Future
from typing import Any

from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from bokeh.util.warnings import BokehUserWarning
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest, split_host_and_port
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler

from vcapp._checks import whole_number
from vcapp.errors import InputError
from vcapp.studio.jobs import Workers
from vcapp.studio.session import Session
from vcapp.studio.views.page import Page
from vcapp.studio.views.steps import STEPS

_ADDRESS = "127.0.0.1"
_HOSTS = (_ADDRESS, "localhost")


def is_welcome(request: HTTPServerRequest) -> bool:
    """Whether a request is for a loopback name, and comes from no other site's page.

    The port is left open, since a tunnel may change it. Another site may link to the page or
    frame it, as a notebook does, but can neither read it nor open its websocket.
    """
    headers = request.headers
    host = headers.get("Host", "").lower()
    embedded = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    return (
        split_host_and_port(host)[0] in _HOSTS
        and headers.get("Origin", f"http://{host}").lower() == f"http://{host}"
        and not (embedded and headers.get("Sec-Fetch-Mode") != "navigate")
    )


class _Application(BokehTornado):
    """Checks every request, and has no route but the page, its websocket and Bokeh's scripts."""

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        if not is_welcome(request):
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        if request.path not in ("/", "/ws") and not request.path.startswith("/static/js/"):
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 404})
        return super().find_handler(request, **kwargs)

    def resources(self, absolute_url: Any = None) -> Resources:
        """The server's own copies, whatever the environment tells Bokeh."""
        return Resources(
            mode="server",
            root_url="/",
            path_versioner=StaticHandler.append_version,
            components=["bokeh", "bokeh-widgets"],
        )

    def log_request(self, handler: Any) -> None:
        """Nothing is logged, as it would land in a notebook's output."""


class Server:
    """Serves a session's page from the moment it is made."""

    def __init__(self, session: Session, port: int) -> None:
        try:
            sockets = bind_sockets(whole_number(port, "port", most=65535), _ADDRESS)
        except OSError as error:
            raise InputError(
                f"port {port} cannot be used ({error.strerror}): choose another, or leave it out"
            ) from None
        self.url = f"http://{_ADDRESS}:{sockets[0].getsockname()[1]}/"
        # A click on a button that has only just appeared makes the browser describe it again.
        warnings.filterwarnings("ignore", "reference already known", BokehUserWarning)
        self._workers = Workers()
        started: Future[Any] = Future()

        async def serve() -> None:
            try:
                application = _Application(
                    lambda document: Page(session, self._workers, STEPS).attach(document),
                    extra_websocket_origins=[f"{host}:*" for host in _HOSTS],
                    use_index=False,
                    include_cookies=[],
                    include_headers=[],
                )
                http = HTTPServer(application)
                http.add_sockets(sockets)
                server, closing = BaseServer(IOLoop.current(), application, http), asyncio.Event()
                server.start()
            except Exception as error:
                started.set_exception(error)
                return
            started.set_result((asyncio.get_running_loop(), closing))
            await closing.wait()
            for connection in list(application._clients):
                connection._socket.close()
            server.stop()
            await http.close_all_connections()

        self._thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
        self._thread.start()
        self._loop, self._closing = started.result()

    def wait(self) -> None:
        """Block until the server has stopped, but let Ctrl-C through."""
        while self._thread.is_alive():
            self._thread.join(0.25)

    def close(self) -> None:
        """Stop the work and the server, and free the port."""
        if self._thread.is_alive():
            self._workers.close()
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
