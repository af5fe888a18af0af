import socket
import threading
from contextlib import closing
from urllib.parse import urlsplit

import httpx
import pytest

from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.settings.web import WebSettings
from loopwatch.plugin.web.guard import INGRESS_ADDRESS
from loopwatch.plugin.web.server import WebServer
from tests.support.servers import wait_until


def test_serves_on_a_free_port_and_gives_it_back(make_site):
    with closing(WebServer(make_site(web={"port": 0}))) as server:
        server.start()
        assert httpx.get(f"{server.address}healthz", trust_env=False).json() == {"status": "starting"}
    wait_until(lambda: "web" not in [thread.name for thread in threading.enumerate()], "the server's thread to end")
    with closing(WebServer(make_site(web={"port": urlsplit(server.address).port}))) as again:
        again.start()
        assert again.address == server.address


def test_a_taken_port_is_named(make_site):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        with closing(WebServer(make_site(web={"port": port}))) as server:
            with pytest.raises(LoopwatchError, match=rf"port {port} .* in use.*web\.port"):
                server.start()
            assert server.address == ""


def test_close_does_not_wait_for_a_hung_historian(make_site):
    site = make_site(web={"port": 0}).fill()
    reading, released, read = threading.Event(), threading.Event(), site.record

    def hang(*span):
        reading.set()
        released.wait()
        return read(*span)

    site.record = hang
    server = WebServer(site)
    server.start()
    with socket.create_connection(("127.0.0.1", urlsplit(server.address).port)) as connection:
        connection.sendall(b"GET /api/v1/trends/FIC101 HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
        assert reading.wait(60)
        server.close()
        assert not site.reads
        released.set()


def test_a_forwarding_header_does_not_change_the_peer(make_site):
    with closing(WebServer(make_site(web={"port": 0, "ingress": True}))) as server:
        server.start()
        response = httpx.get(server.address, headers={"X-Forwarded-For": INGRESS_ADDRESS}, trust_env=False)
    assert response.status_code == 403


def test_a_taken_default_port_gives_way_to_a_free_one_that_links_follow(make_site):
    site = make_site()
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = holder.getsockname()[1]
        unstated = WebSettings.model_construct(_fields_set=set(), port=taken)
        site.settings = site.settings.model_copy(update={"web": unstated})
        with closing(WebServer(site)) as server:
            server.start()
            assert urlsplit(server.address).port != taken
            assert httpx.get(site.settings.web.link("healthz"), trust_env=False).json() == {"status": "starting"}
