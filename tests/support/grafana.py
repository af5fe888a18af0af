"""A mock of Grafana's annotations API, on loopback. It follows the vendor's documentation and published source."""

import itertools
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

TOKEN = "glsa_s3cret"


class MockGrafana:
    """Served under a path. `answer(method, body)` may give a (status, reply) in place of the usual one."""

    def __init__(self):
        self.annotations = {}
        self.methods = []
        self.answer = lambda method, body: None
        self.drop_next_post_reply = False
        self.ids = itertools.count(1)
        handler = type("Handler", (_Handler,), {"grafana": self})
        self._http = HTTPServer(("127.0.0.1", 0), handler)
        self.url = f"http://127.0.0.1:{self._http.server_port}/grafana"
        threading.Thread(target=self._http.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self._http.shutdown()
        self._http.server_close()

    def add(self, body):
        number = next(self.ids)
        self.annotations[number] = body | {"id": number, "tags": _parsed(body["tags"])}
        return number

    def usual_answer(self, method, tail, query, body):
        if method == "GET":
            start, end, tags = int(query["from"][0]), int(query["to"][0]), set(_parsed(query["tags"]))
            during = [one for one in self.annotations.values() if one["time"] <= end and one["timeEnd"] >= start]
            return 200, [one for one in reversed(during) if tags <= set(one["tags"])][: int(query["limit"][0])]
        if method == "POST":
            return 200, {"message": "Annotation added", "id": self.add(body)}
        if (number := int(tail[1:])) not in self.annotations:
            return 500, {"message": "Could not find annotation to update"}
        if method == "DELETE":
            del self.annotations[number]
            return 200, {"message": "Annotation deleted"}
        self.annotations[number] |= body
        return 200, {"message": "Annotation patched"}


def _parsed(tags):
    return [":".join(part.strip() for part in tag.split(":")[:2]) for tag in tags]


class _Handler(BaseHTTPRequestHandler):
    def _handle(self):
        grafana, address = self.grafana, urlsplit(self.path)
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = json.loads(sent) if self.headers.get("Content-Type") == "application/json" else None
        before, found, tail = address.path.partition("/grafana/api/annotations")
        grafana.methods.append(self.command)
        if before or not found:
            status, reply = 404, "<html>Not found</html>"
        elif self.headers.get("Authorization") != f"Bearer {TOKEN}":
            status, reply = 401, {"message": "Invalid API key"}
        else:
            unusual = grafana.answer(self.command, body)
            status, reply = unusual or grafana.usual_answer(self.command, tail, parse_qs(address.query), body)
        if self.command == "POST" and grafana.drop_next_post_reply:
            grafana.drop_next_post_reply = False
            return
        self.send_response(status)
        if status == 302:
            self.send_header("Location", grafana.url)
        self.end_headers()
        self.wfile.write((reply if isinstance(reply, str) else json.dumps(reply)).encode())

    do_GET = do_POST = do_PATCH = do_DELETE = _handle

    def log_message(self, *_):
        pass
