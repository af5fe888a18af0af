"""Who is answered: the checks that every request passes before it reaches a page."""

import base64
import hmac
import socket
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from loopwatch.plugin.settings.web import BASE_PATH, WebSettings, is_loopback

INGRESS_ADDRESS = "172.30.32.2"
UPLOAD_PATHS = ("/upload", "/api/v1/analyze")

_LARGEST_FORM_BYTES = 64_000
# Plotly adds an empty style element, whose hash this is, and fills it through the CSS object model.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_COMMON_POLICY = "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'"
PAGE_POLICY = (
    f"{_COMMON_POLICY}; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; img-src 'self'; connect-src 'self'"
)
# A report is one file with its styles and pictures inside, and has no script.
REPORT_POLICY = f"{_COMMON_POLICY}; style-src 'unsafe-inline'; img-src data:"
_HEADERS = {
    "Content-Security-Policy": PAGE_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """Also takes the path prefix off a request, and leaves it in `request.state.base` for the links."""

    def __init__(self, app: ASGIApp, settings: WebSettings) -> None:
        self.app = app
        self.settings = settings
        names = [settings.host, urlsplit(settings.public_url or "").hostname, *settings.allowed_hosts]
        if not is_loopback(settings.host):
            names.append(socket.gethostname())
        self._host_names = {name.lower().rstrip(".") for name in names if name}
        self._secrets = [each.get_secret_value().encode() for each in (settings.password, settings.token) if each]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    own.setdefault(name, value)
            await send(message)

        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        try:
            scope = self._admitted(scope)
        except HTTPException as refusal:
            response = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            return await response(scope, receive, send_with_headers)
        return await self.app(scope, self._limited(scope, receive), send_with_headers)

    def _admitted(self, scope: Scope) -> Scope:
        headers, path = Headers(scope=scope), scope["path"]
        if self.settings.ingress:
            base = _ingress_base(scope, headers)
        else:
            self._check_host(headers.get("host", ""))
            base = self.settings.base_path
        # Some proxies take the prefix off, and others pass it on.
        if base and f"{path}/".startswith(f"{base}/"):
            path = path.removeprefix(base) or "/"
        if self._secrets and path != "/healthz" and not self._knows_secret(headers.get("authorization", "")):
            challenge = {"WWW-Authenticate": 'Basic realm="loopwatch", charset="UTF-8"'}
            raise HTTPException(401, "Sign in with any user name and the password, or send the token.", challenge)
        if scope["method"] not in ("GET", "HEAD") and self._cross_site(headers):
            raise HTTPException(403, "This change was asked for by another site's page, so it was not made.")
        return {**scope, "path": path, "state": {"base": base}}

    def _check_host(self, header: str) -> None:
        """Another site can point a name of its own at this machine, and would then count as the same origin."""
        with suppress(ValueError):
            name = (urlsplit(f"//{header}").hostname or "").rstrip(".")
            if name in self._host_names or is_loopback(name):
                return
            if not is_loopback(self.settings.host) and ip_address(name):
                return
        raise HTTPException(400, "loopwatch does not answer to this host name. Add it to web.allowed_hosts.")

    def _knows_secret(self, authorization: str) -> bool:
        scheme, _, value = authorization.partition(" ")
        offered = b""
        if scheme.lower() == "bearer":
            offered = value.strip().encode("latin-1")
        elif scheme.lower() == "basic":
            with suppress(ValueError):
                offered = base64.b64decode(value).partition(b":")[2]
        return any(hmac.compare_digest(offered, secret) for secret in self._secrets)

    def _cross_site(self, headers: Headers) -> bool:
        """A browser says where a request comes from, and no page can forge that. Other clients say nothing."""
        if "sec-fetch-site" in headers:
            return headers["sec-fetch-site"] not in ("same-origin", "none")
        if "origin" not in headers:
            return False
        own = [headers.get("host"), headers.get("x-forwarded-host"), urlsplit(self.settings.public_url or "").netloc]
        return headers["origin"].partition("://")[2].lower() not in [host.lower() for host in own if host]

    def _limited(self, scope: Scope, receive: Receive) -> Receive:
        """Bytes are counted as they come, since a request need not state its length."""
        megabytes = self.settings.max_upload_mb
        if scope["path"] in UPLOAD_PATHS:
            most, reason = megabytes * 1e6, f"The upload is larger than {megabytes:g} MB (web.max_upload_mb)."
        else:
            most, reason = _LARGEST_FORM_BYTES, "The request is too large."
        stated = Headers(scope=scope).get("content-length", "")
        received = 0

        async def counted() -> Message:
            nonlocal received
            if stated.isdecimal() and int(stated) > most:
                raise HTTPException(413, reason)
            message = await receive()
            received += len(message.get("body", b""))
            if received > most:
                raise HTTPException(413, reason)
            return message

        return counted


def _ingress_base(scope: Scope, headers: Headers) -> str:
    peer = scope["client"][0] if scope.get("client") else ""
    if peer.removeprefix("::ffff:") != INGRESS_ADDRESS:
        raise HTTPException(403, "Open loopwatch from Home Assistant's sidebar.")
    base = headers.get("x-ingress-path", "").rstrip("/")
    if not BASE_PATH.fullmatch(base):
        raise HTTPException(400, "X-Ingress-Path is not a plain path.")
    return base
