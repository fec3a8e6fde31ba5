import http.client
import json

import httpx
import pytest

from tests.harness.tables import CSV, MATRIX

ROW = {"instances": MATRIX[:1].tolist()}


def ask(service, method, path, key=None, headers=None, **options):
    headers = ({"Authorization": f"Bearer {key}"} if key else {}) | (headers or {})
    return httpx.request(method, service.url + path, headers=headers, trust_env=False, **options)


def reply_to_headers_alone(service, headers):
    """Announce a body and never send it."""
    connection = http.client.HTTPConnection(service.url.removeprefix("http://"), timeout=60)
    try:
        connection.request("POST", "/jobs", headers=headers)
        reply = connection.getresponse()
        return reply.status, json.load(reply)["code"]
    finally:
        connection.close()


@pytest.mark.parametrize("key", [None, "wrong", "full-ke", "full-key,second-key"])
def test_every_documented_route_but_health_needs_a_key(keyed_service, key):
    for path, operations in keyed_service.get("/openapi.json")["paths"].items():
        for method, operation in operations.items():
            reply = ask(keyed_service, method, path, key)
            if path in ("/", "/healthz", "/readyz") or path.startswith("/v2/health/"):
                assert reply.status_code == 200
            else:
                assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
                assert "401" in operation["responses"]


def test_any_full_key_works_and_the_docs_need_none(keyed_service):
    assert ask(keyed_service, "GET", "/jobs", "second-key").status_code == 200
    for path in ("/docs", "/openapi.json", "/docs/static/swagger-ui.css"):
        assert ask(keyed_service, "GET", path).status_code == 200
        assert ask(keyed_service, "HEAD", path).status_code == 200
    for path in ("/favicon.ico", "/static/style.css", "/jobs"):
        assert ask(keyed_service, "HEAD", path).status_code == 401


def test_a_predict_key_may_only_predict_and_read_what_that_needs(keyed_service):
    path = f"/models/{keyed_service.fit()}"

    def status(method, where, **options):
        return ask(keyed_service, method, where, "predict-key", **options).status_code

    assert status("POST", f"{path}/predict", json=ROW) == 200
    assert status("GET", path) == status("GET", f"{path}/inputs") == 200
    for where in ("/jobs", "/models", "/metrics", f"{path}/export", f"{path}/features"):
        assert status("GET", where) == 403
    assert status("DELETE", path) == status("POST", "/jobs") == 403
    assert status("POST", "/models/import") == 403


def test_the_open_inference_routes_have_their_own_error_form(keyed_service):
    assert list(ask(keyed_service, "GET", "/v2/models/x").json()) == ["error"]
    reply = ask(keyed_service, "GET", "/v2/models/x", "predict-key")
    assert (reply.status_code, list(reply.json())) == (404, ["error"])


def test_key_and_size_are_checked_before_the_body_is_read(keyed_service):
    assert reply_to_headers_alone(keyed_service, {"Content-Length": "999"}) == (401, "unauthorized")
    huge = {"Content-Length": str(2**40), "Authorization": "Bearer full-key"}
    assert reply_to_headers_alone(keyed_service, huge) == (413, "request_too_large")


def test_no_key_reaches_the_log(keyed_service):
    ask(keyed_service, "GET", "/jobs?key=full-key", "a-mistyped-key")
    keyed_service.fit()
    assert "-key" not in keyed_service.log


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Origin": "https://elsewhere.example"}, "forbidden_origin"),
        ({"Origin": "http://127.0.0.1:1"}, "forbidden_origin"),
        ({"Origin": "null"}, "forbidden_origin"),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, "forbidden_host"),
        ({"Host": "localhost.example"}, "forbidden_host"),
    ],
)
def test_without_keys_another_sites_page_is_refused(service, headers, code):
    reply = service.submit(headers=headers)
    assert (reply.status_code, reply.json()["code"]) == (403, code)


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1:8000", "[::1]:8000"])
def test_without_keys_the_services_own_page_is_let_in(service, host):
    headers = {"Host": host, "Origin": f"http://{host}"}
    assert service.http.get("/jobs", headers=headers).status_code == 200


def test_each_limit_refuses_with_its_own_status(start_service, service):
    limits = {"max_upload_bytes": 1_000_000, "max_predict_bytes": 9000, "max_predict_rows": 3}
    small = start_service(workers=0, max_queued=2, allowed_hosts="lab.example", **limits)
    assert small.http.get("/jobs", headers={"Host": "lab.example:80"}).status_code == 200
    for host in ("lab.example", "127.0.0.1:8000"):  # what proxies make of it
        for origin, status in (("https://lab.example:8443", 200), ("https://lab.example.net", 403)):
            reply = small.http.get("/jobs", headers={"Host": host, "Origin": origin})
            assert reply.status_code == status

    assert small.submit(CSV * 100).status_code == 413
    assert small.http.post("/models/import", content=iter([CSV] * 100)).status_code == 413
    assert not list(small.data_dir.glob("datasets/incoming/*"))

    export = service.http.get(f"/models/{service.fit()}/export").content
    predict = small.http.post("/models/import", content=export).headers["Location"] + "/predict"
    assert "PREDICT_BYTES" in small.http.post(predict, content=CSV).json()["detail"]
    for body in (
        {"json": {"instances": MATRIX[:4].tolist()}},
        {"content": b"\n".join(CSV.split()[:5])},
    ):
        reply = small.http.post(predict, **body)
        assert (reply.status_code, reply.json()["code"]) == (413, "batch_too_large")

    first, _, full = (small.submit(headers={"Idempotency-Key": key}) for key in "abc")
    assert (full.status_code, full.json()["code"]) == (429, "queue_full")
    assert int(full.headers["Retry-After"]) > 0
    assert small.submit(headers={"Idempotency-Key": "a"}).json() == first.json()
    small.http.post(f"/jobs/{first.json()['id']}/cancel")
    assert small.submit().status_code == 202
