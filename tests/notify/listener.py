"""A webhook, or Slack, on loopback."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        server.calls.append(SimpleNamespace(path=self.path, headers=self.headers, body=body, at=time.time()))
        server.gate.wait()
        status, headers, reply = server.answer(body) or (200, {}, None)
        if reply is None:
            server.taken.append(body)
            reply = {"ok": True, "ts": f"100.{len(server.taken)}"}
        self.send_response(status)
        for each in headers.items():
            self.send_header(*each)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def log_message(self, *_):
        pass


class Listener(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}/s3cret"
        self.calls, self.taken, self.answer, self.gate = [], [], lambda body: None, threading.Event()
        self.gate.set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    @property
    def events(self):
        return [(each["event"], each["asset"]) for each in self.taken]

    def __exit__(self, *_):
        self.gate.set()
        self.shutdown()
        self.server_close()
