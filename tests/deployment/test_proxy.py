"""Through a real nginx, with the configuration that the manual ships."""

import re
import ssl
import subprocess
from pathlib import Path

import httpx
import pytest

from slabserve import Client, UnavailableError
from tests.harness.service import free_port, is_listening
from tests.harness.tables import CSV, LABELS, MATRIX
from tests.harness.waiting import until

SHIPPED = (Path(__file__).parents[2] / "docs" / "nginx.conf").read_text()


@pytest.fixture(scope="module")
def proxied(service, system_program, certificate, tmp_path_factory):
    """A client of the shared service at https://localhost:port/slabserve/, as its page is one."""
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    site = SHIPPED.replace("127.0.0.1:8000", service.url.removeprefix("http://"))
    site = site.replace("listen 443", f"listen 127.0.0.1:{port}")
    site = site.replace("/etc/ssl/slabserve", str(certificate))
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder / kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}}\n"
        f"http {{ access_log off; {paths}\n{site} }}"
    )
    command = [system_program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"]
    origin = f"https://localhost:{port}"
    trust = ssl.create_default_context(cafile=certificate / "certificate.pem")
    with subprocess.Popen(command) as nginx:
        try:
            until(lambda: is_listening(port))
            with httpx.Client(
                base_url=f"{origin}/slabserve/",
                headers={"Origin": origin},
                verify=trust,
                timeout=150,
                trust_env=False,
            ) as client:
                yield client
        finally:
            nginx.kill()


def follow(client, reply, address):
    followed = client.get(reply.url.join(address))
    assert followed.status_code == 200, address
    return followed


def test_a_large_upload_is_fitted_and_its_locations_lead_back(proxied):
    table = CSV + b"\n" * 2**21  # past nginx's own limit
    created = proxied.post("jobs", data={"label": "outcome"}, files={"data": table})
    assert (
        follow(proxied, created, created.headers["Location"]).json()["id"] == created.json()["id"]
    )
    job = proxied.get(f"jobs/{created.json()['id']}", headers={"Prefer": "wait=100"}).json()
    imported = proxied.post(
        "models/import", content=proxied.get(f"models/{job['model']}/export").content
    )
    model = follow(proxied, imported, imported.headers["Location"]).json()["id"]
    rows = {"instances": MATRIX[:1].tolist()}
    assert proxied.post(f"models/{model}/predict", json=rows).json()["model"] == model
    assert f"{proxied.base_url}models/" in proxied.get(f"models/{model}/report").text


def test_the_python_client_trusts_a_private_authority_only_when_told(
    proxied, certificate, monkeypatch
):
    url = str(proxied.base_url)
    with (
        Client(url) as client,
        pytest.raises(UnavailableError, match=r"not trusted.*SSL_CERT_FILE"),
    ):
        client.fit(MATRIX, LABELS)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate / "certificate.pem"))
    with Client(url) as client:
        assert len(client.predict(client.fit(MATRIX, LABELS), MATRIX[:2]).probabilities) == 2


def test_the_docs_load_and_call_through_the_proxy(proxied):
    page = proxied.get("docs")
    addresses = re.findall(r"""(?:href=|src=|url: )["']([^"']+)""", page.text)
    replies = {Path(address).name: follow(proxied, page, address) for address in addresses}
    assert {"swagger-ui.css", "swagger-ui-bundle.js"} < replies.keys()
    assert replies["openapi.json"].json()["servers"] == [{"url": "/slabserve"}]


def test_errors_keep_their_form_and_other_sites_stay_out(proxied):
    assert list(proxied.get("v2/models/absent").json()) == ["error"]
    assert proxied.get("absent").json()["code"] == "not_found"
    foreign = proxied.get("jobs", headers={"Origin": "https://elsewhere.example"})
    assert foreign.json()["code"] == "forbidden_origin"


def test_a_prefix_opens_no_route_and_writes_nothing_into_a_page(keyed_service):
    def get(path, prefix):
        headers = {"X-Forwarded-Prefix": prefix}
        return httpx.get(keyed_service.url + path, headers=headers, trust_env=False)

    assert get("/docs/static/jobs", "/docs/static").status_code == 404
    for prefix in ("//elsewhere.example", "/'</script>", "/.."):
        assert get("/docs", prefix).text == get("/docs", "").text
