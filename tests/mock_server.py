"""A web server on this machine, which can be made to misbehave."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class MockServer(ThreadingHTTPServer):
    """It plays out `mishaps`, one for each request, and after that sends whatever `answer` makes of the path."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.answer = lambda path: b""
        self.mishaps, self.asked, self.pauses = [], [], []
        self.closing = threading.Event()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        mishap = self.server.mishaps.pop(0) if self.server.mishaps else None
        if mishap == "silence":
            self.server.closing.wait()
            return
        content = self.server.answer(self.path)
        self.send_response(mishap if isinstance(mishap, int) else 200)
        if mishap == 429:
            self.send_header("Retry-After", "40")
        if mishap != "no length":
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(content[: len(content) // 2] if mishap == "cut short" else content)

    def log_message(self, *_):
        pass
