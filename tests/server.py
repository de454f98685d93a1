"""A local HTTP server whose replies a test scripts."""

import time
from collections import defaultdict
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit


@dataclass
class Request:
    path: str
    query: dict
    body: bytes
    headers: Message = field(default_factory=Message)


@dataclass
class Reply:
    status: int = 200
    body: bytes | str = b""
    headers: dict = field(default_factory=dict)
    delay: float = 0


class Server(ThreadingHTTPServer):
    """Gives the replies in `first[path]` one by one, and from then on `answer(request)`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.first = [], defaultdict(list)
        self.answer = lambda request: Reply(404)

    def handle_error(self, request, client_address):
        pass  # a client that has timed out is no longer listening


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"] or 0))
        request = Request(url.path, dict(parse_qsl(url.query)), body, self.headers)
        self.server.requests.append(request)
        scripted = self.server.first[url.path]
        reply = scripted.pop(0) if scripted else self.server.answer(request)
        reply = reply if isinstance(reply, Reply) else Reply(body=reply)
        if reply.delay:
            time.sleep(reply.delay)
        self.send_response(reply.status)
        for header in reply.headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(reply.body.encode() if isinstance(reply.body, str) else reply.body)

    do_POST = do_GET

    def log_message(self, *args):
        pass
