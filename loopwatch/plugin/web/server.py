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
        listener = self._listener()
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

    def _listener(self) -> socket.socket:
        """A default port that is taken must not keep a plant from being watched. One that others rely on must."""
        settings, web = self.site.settings, self.site.settings.web
        try:
            return _listen(web.host, web.port)
        except _PortInUse:
            if "port" in web.model_fields_set or web.public_url or web.ingress:
                raise
        listener = _listen(web.host, 0)
        log.warning("Port %d is in use, so the pages take a free one; set web.port for a lasting address", web.port)
        # Links in messages must not lead to whatever holds the default port.
        moved = web.model_copy(update={"port": listener.getsockname()[1]})
        self.site.settings = settings.model_copy(update={"web": moved})
        return listener


class _PortInUse(LoopwatchError):
    pass


def _listen(host: str, port: int) -> socket.socket:
    """Bound here and not on the thread, so that a failure ends the run with its reason."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise _PortInUse(f"port {port} on {host} is in use; stop what uses it, or set web.port") from None
        raise LoopwatchError(f"cannot serve the pages on {host}, port {port}: {error.strerror}") from None
