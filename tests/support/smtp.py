"""A mail server and a webhook on loopback, which keep what they receive."""

import json
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, HTTPServer

from aiosmtpd.controller import Controller

from tests.support.servers import free_port


class MailServer:
    """`mails` holds each message, with its envelope's addresses as `recipients`. Addresses in `unknown` are refused."""

    def __init__(self):
        self.port = free_port()
        self.mails = []
        self.unknown = set()
        self._controller = None

    def url(self, *recipients):
        return f"mailto://127.0.0.1:{self.port}?from=loopwatch@plant.example&to={','.join(recipients)}"

    def start(self):
        self._controller = Controller(self, hostname="127.0.0.1", port=self.port, server_hostname="localhost")
        self._controller.start()
        return self

    def close(self):
        if self._controller:
            self._controller.stop()
        self._controller = None

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.unknown:
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = message_from_bytes(envelope.content, policy=policy.default)
        mail.recipients = envelope.rcpt_tos
        self.mails.append(mail)
        return "250 OK"


class Webhook:
    """`posts` holds the JSON of each accepted request, with its `path`. Any `status` but 200 refuses them."""

    def __init__(self):
        self.posts = []
        self.status = 200
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                post = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if hook.status == 200:
                    hook.posts.append(post | {"path": self.path})
                self.send_response(hook.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def url(self, path="hook"):
        return f"json://127.0.0.1:{self._server.server_port}/{path}"

    @property
    def titles(self):
        return [post["title"] for post in self.posts]

    def close(self):
        self._server.shutdown()
        self._server.server_close()
