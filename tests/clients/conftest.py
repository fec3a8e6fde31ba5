import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from slabserve import Client


@pytest.fixture(autouse=True)
def _no_outside_service(monkeypatch):
    for name in ("SLABSERVE_URL", "SLABSERVE_API_KEY", "SLABSERVE_PORT"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def client(service):
    with Client(service.url, api_key="") as connected:
        yield connected


class Relay(BaseHTTPRequestHandler):
    """Passes requests to the service. Each entry of `script` spoils one: see `relay`."""

    def respond(self):
        server = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.seen.append((self.command, self.path, self.headers, body))
        step = server.script.pop(0) if server.script else "pass"
        if isinstance(step, tuple):
            status, content = step
        else:
            headers = {k: v for k, v in self.headers.items() if k != "Host"}
            reply = server.http.request(self.command, self.path, content=body, headers=headers)
            status, content = reply.status_code, reply.content
        if step != "lose":
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Retry-After", "0")
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_POST = do_DELETE = respond

    def log_message(self, *_):
        pass


@pytest.fixture
def relay(service):
    """Steps are "pass", "lose" (the service acts, but its reply is lost) and (status, body)."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.http, server.script, server.seen = service.http, [], []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        with Client(f"127.0.0.1:{server.server_port}") as server.client:
            yield server
        server.shutdown()
