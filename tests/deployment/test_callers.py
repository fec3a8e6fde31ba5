"""Other languages' own clients, and all that HTTP lets a client send."""

import gzip
import http.client
import json
import re
import socket
import subprocess
import zlib
from pathlib import Path

import httpx
import pytest

from tests.harness.service import clean_environment
from tests.harness.tables import CSV, LABELS, MATRIX, as_csv

MANUAL = (Path(__file__).parents[2] / "docs" / "calling.md").read_text()
ROWS = json.dumps({"instances": MATRIX[:2].tolist()}).encode()
GZIP = {"Content-Encoding": "gzip"}


def example(language, service):
    code = re.search(f"```{language}\n(.*?)```", MANUAL, re.DOTALL)[1]
    return code.replace("http://localhost:8000", service.url)


@pytest.fixture(scope="module")
def heart(keyed_service):
    table = as_csv(MATRIX[:, :2] * (9, 50) + (54, 240), LABELS, names=["age", "chol"])
    return keyed_service.fit(table, label="outcome", name="heart")


@pytest.mark.parametrize(
    ("language", "program", "file"),
    [("sh", "sh", "predict.sh"), ("js", "node", "predict.mjs"), ("java", "java", "Predict.java")],
)
def test_the_manuals_examples_predict(
    keyed_service, heart, system_program, tmp_path, language, program, file
):
    system_program("curl")
    (tmp_path / file).write_text(example(language, keyed_service))
    env = clean_environment() | {"SLABSERVE_API_KEY": "predict-key"}
    output = subprocess.check_output([system_program(program), tmp_path / file], env=env)
    assert json.loads(output) == keyed_service.predict(heart, [{"age": 63, "chol": 233}])


def test_java_hears_a_refusal_that_comes_before_its_body(keyed_service, system_program, tmp_path):
    code = example("java", keyed_service).replace(".build()", ".expectContinue(true).build()")
    (tmp_path / "Predict.java").write_text(code)
    command = [system_program("java"), tmp_path / "Predict.java"]
    ended = subprocess.run(command, env=clean_environment(), capture_output=True, timeout=60)
    assert b"unauthorized" in ended.stderr


def test_curl_may_offer_http2_with_an_upload(service, system_program, tmp_path):
    (tmp_path / "table.csv").write_bytes(CSV)
    form = ["-F", f"data=@{tmp_path / 'table.csv'}", "-F", "label=outcome"]
    waiting = ["-H", "Prefer: respond-async", "-H", "Prefer: wait=100"]
    command = [system_program("curl"), "-s", "--http2", *form, *waiting, f"{service.url}/jobs"]
    output = subprocess.check_output(command, env=clean_environment())
    assert json.loads(output)["status"] == "succeeded"


def connect(service):
    return socket.create_connection(("127.0.0.1", httpx.URL(service.url).port), timeout=60)


def read_reply(connection):
    with http.client.HTTPResponse(connection) as reply:
        reply.begin()
        return reply.status, reply.read()


@pytest.mark.parametrize("protocol", [b"h2c", b"websocket", b"TLS/1.0"])
def test_an_offer_to_upgrade_is_declined_however_the_request_is_cut(service, model, protocol):
    expected = service.http.post(f"/models/{model}/predict", content=ROWS).content
    head = b"POST /models/%s/predict HTTP/1.1\r\nHost: localhost\r\n" % model.encode()
    head += b"Connection: Upgrade\r\nUpgrade: %s\r\n" % protocol
    sized = b"Content-Length: %d\r\n\r\n%s" % (len(ROWS), ROWS)
    chunked = b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(ROWS), ROWS)
    with connect(service) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for request in (head + sized, head + chunked):
            for cut in (0, len(head), request.index(b"\r\n\r\n") + 4, -9):
                connection.sendall(request[:cut])
                service.get("/healthz")  # by now the server has read the first piece
                connection.sendall(request[cut:])
                assert read_reply(connection) == (200, expected)


@pytest.mark.parametrize(("path", "status"), [("/models/absent/predict", 404), ("/jobs?a=1", 422)])
def test_a_refusal_before_100_continue_ends_the_connection(service, path, status):
    with connect(service) as connection:
        connection.sendall(
            b"POST %s HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
            b"Content-Length: 999\r\n\r\n" % path.encode()
        )
        assert read_reply(connection)[0] == status
        assert connection.recv(1) == b""


def test_a_body_that_was_asked_for_keeps_the_connection(service, model):
    expecting = {"Expect": "100-continue"}
    reply = service.http.post(f"/models/{model}/predict", content=ROWS, headers=expecting)
    assert (reply.status_code, reply.headers.get("Connection")) == (200, None)


def test_head_answers_as_get_does(service, model):
    paths = ["/", "/readyz", "/v2", "/jobs/absent", f"/models/{model}", f"/models/{model}/export"]
    for path in paths:
        head, get = service.http.head(path), service.http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert int(head.headers["Content-Length"]) == len(get.content)
    assert service.http.head(f"/models/{model}/predict").status_code == 405
    assert service.http.put("/models").headers["Allow"] == "GET, HEAD"


@pytest.mark.parametrize(
    ("encoding", "pack"),
    [
        ("gzip", gzip.compress),
        ("deflate", zlib.compress),
        ("identity, X-GZIP", lambda body: gzip.compress(body[:9]) + gzip.compress(body[9:])),
        ("gzip", lambda body: (bytes([byte]) for byte in gzip.compress(body))),
        ("gzip", lambda body: gzip.compress(body + b" " * 1_000_000)),
        ("UTF-8", bytes),
    ],
    ids=["gzip", "deflate", "two members", "byte by byte", "large when unpacked", "a charset"],
)
def test_a_packed_body_means_what_the_plain_one_does(service, model, encoding, pack):
    path = f"/models/{model}/predict"
    reply = service.http.post(path, content=pack(ROWS), headers={"Content-Encoding": encoding})
    assert reply.json() == service.http.post(path, content=ROWS).json()


def test_a_whole_form_may_be_packed(service):
    form = service.http.build_request(
        "POST", "/jobs", data={"label": "outcome"}, files={"data": CSV}
    )
    headers = GZIP | {"Content-Type": form.headers["Content-Type"], "Prefer": "wait=100"}
    reply = service.http.post("/jobs", content=gzip.compress(form.read()), headers=headers)
    assert reply.json()["status"] == "succeeded"


@pytest.mark.parametrize(
    ("encoding", "body", "status", "code"),
    [
        ("gzip", ROWS, 422, "invalid_encoding"),
        ("gzip", gzip.compress(ROWS)[:-4], 422, "invalid_encoding"),
        ("gzip", gzip.compress(ROWS + b" " * 1_000_000)[:-4], 422, "invalid_encoding"),
        ("gzip", gzip.compress(ROWS) + b"more", 422, "invalid_encoding"),
        ("gzip", gzip.compress(bytes(2**20)) * 257, 413, "request_too_large"),
        ("br", ROWS, 415, "unsupported_encoding"),
        ("gzip, gzip", gzip.compress(gzip.compress(ROWS)), 415, "unsupported_encoding"),
    ],
    ids=["plain", "cut", "large and cut", "more follows", "too large", "brotli", "twice"],
)
def test_a_body_that_cannot_be_unpacked_is_refused_as_such(
    service, model, encoding, body, status, code
):
    headers = {"Content-Encoding": encoding}
    reply = service.http.post(f"/models/{model}/predict", content=body, headers=headers)
    assert (reply.status_code, reply.json()["code"]) == (status, code)
