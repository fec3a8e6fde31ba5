"""A store that speaks S3, but is not Amazon's."""

import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from core.errors import UnavailableError
from tests.harness.service import clean_environment


class Strict(BaseHTTPRequestHandler):
    """Refuses the newer checksums, as some compatible stores do, and any bucket but `uploads`."""

    protocol_version = "HTTP/1.1"

    def do_PUT(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        code = "AccessDenied" if not self.path.startswith("/uploads/") else None
        if any("checksum" in name.lower() for name in self.headers):
            code = "NotImplemented"
        body = f"<Error><Code>{code}</Code><Message>Ask Ann</Message></Error>" if code else ""
        self.send_response(403 if code else 200)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body.encode())


@pytest.fixture
def upload(tmp_path, monkeypatch, open_store):
    with HTTPServer(("127.0.0.1", 0), Strict) as server:
        keys = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy"}
        endpoint = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}"}
        monkeypatch.setattr(os, "environ", clean_environment() | keys | endpoint)
        monkeypatch.setattr("boto3.DEFAULT_SESSION", None)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        (tmp_path / "data").write_bytes(b"1,2\n")
        yield lambda bucket: open_store("unix:///unused", datasets_url=f"s3://{bucket}").files.put(
            "data-1", tmp_path
        )
        server.shutdown()


def test_no_checksum_is_sent_unless_it_is_asked_for(upload):
    upload("uploads")
    os.environ["AWS_REQUEST_CHECKSUM_CALCULATION"] = "when_supported"
    with pytest.raises(UnavailableError, match="NotImplemented"):
        upload("uploads")


def test_a_refused_upload_names_the_stores_code_and_logs_its_words(upload, capfd):
    with pytest.raises(UnavailableError, match="AccessDenied"):
        upload("other")
    assert "Ask Ann" in capfd.readouterr().err
