"""Serving the pages from a thread of `run` or `demo`."""

import errno
import logging
import socket
import threading

import uvicorn

from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.services import Service
from loopwatch.plugin.settings.web import http_address
from loopwatch.plugin.site import Site
from loopwatch.plugin.web.app import create_app

_CLOSE_WAIT_S = 1.5

log = logging.getLogger(__name__)


class WebServer(Service):
    """`address` is the plant page's, as seen from this machine. It is empty until `start`."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.address = ""
        self._running: tuple[uvicorn.Server, threading.Thread] | None = None

    def start(self) -> None:
        web = self.site.settings.web
        config = uvicorn.Config(
            create_app(self.site),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            # The guard trusts the peer's address, so no header may replace it.
            proxy_headers=False,
            timeout_graceful_shutdown=1,
        )
        listener = _listen(web.host, web.port)
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
        local = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(web.host, web.host)
        self.address = http_address(local, listener.getsockname()[1])
        self._running = server, thread
        thread.start()
        log.info("The pages are at %s", "Home Assistant's ingress" if web.ingress else web.link() or self.address)

    def close(self) -> None:
        if self._running:
            server, thread = self._running
            server.should_exit = True
            thread.join(_CLOSE_WAIT_S)
            self._running = None


def _listen(host: str, port: int) -> socket.socket:
    """Bound here and not on the thread, so that a failure ends the run with its reason."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise LoopwatchError(f"port {port} on {host} is in use; stop what uses it, or set web.port") from None
        raise LoopwatchError(f"cannot serve the pages on {host}, port {port}: {error.strerror}") from None
