"""A local HTTP server that remembers what it is sent."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver:
    """Answers a POST with `status`, once `answering` is set, and a GET with `pages[path]`."""

    def __init__(self):
        self.status, self.requests, self.taken, self.pages = 200, [], [], {}
        self.answering = threading.Event()
        self.answering.set()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status = receiver.status
                receiver.requests.append((self.headers, body))
                receiver.answering.wait()
                if status == 200:
                    receiver.taken.append(json.loads(body))
                self.answer(status)

            def do_GET(self):
                page = receiver.pages.get(self.path)
                self.answer(200 if page else 404, (page or "").encode())

            def answer(self, status, body=b""):
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.address}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()
