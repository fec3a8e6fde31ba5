import json
import subprocess
import sys

import pytest
from playwright.sync_api import expect, sync_playwright

from app.schemas.features import FeatureList, Selection
from app.schemas.predictions import InputColumns, Predictions
from tests.harness.service import clean_environment
from tests.harness.tables import CSV


@pytest.fixture(scope="module")
def document(service):
    return service.get("/openapi.json")


def test_every_route_has_a_description_an_example_and_its_errors(document):
    def has_example(content):
        name = content.get("schema", {}).get("$ref", "").rpartition("/")[2]
        return "example" in json.dumps([content, document["components"]["schemas"].get(name)])

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            replies = operation["responses"]
            assert operation["description"], (method, path)
            for status, reply in replies.items():
                assert all(map(has_example, reply.get("content", {}).values())), (path, status)
            assert "{" not in path or "404" in replies, (method, path)
            assert "security" not in operation or {"401", "403", "503"} <= set(replies)


def test_replies_that_are_written_by_hand_match_their_schemas(service, model):
    path = f"/models/{model}"
    for schema, reply in {
        FeatureList: service.get(f"{path}/features"),
        Selection: service.get(f"{path}/selection"),
        InputColumns: service.get(f"{path}/inputs"),
        Predictions: service.predict(model, [{"id": "a"}], interval=0.9, absent="mean"),
    }.items():
        assert schema.model_validate(reply, strict=True).model_dump(exclude_unset=True) == reply


def test_generated_requests_meet_no_fault_and_no_undocumented_reply(start_service, tmp_path):
    service = start_service(api_keys="key")
    job = service.run(name="kept")
    service.fit(name="heart")  # the name in the examples, one of which deletes it
    (tmp_path / "schemathesis.toml").write_text(
        f"""
        [[operations]]
        include-path-regex = "^/jobs/"
        parameters = {{ "path.id" = "{job["id"]}" }}

        [[operations]]
        include-path-regex = "/(features|selection|predict|inputs|export|report)$"
        parameters = {{ "path.model" = "kept" }}

        [[operations]]
        include-path-regex = "^/v2/models"
        parameters = {{ "path.name" = "kept", "path.version" = "1" }}
        """
    )
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"]
    # No schema can say which bytes are a table or which columns a model has.
    command += ["--exclude-checks", "positive_data_acceptance,negative_data_rejection"]
    command += ["--header", "Authorization: Bearer key", "--seed", "1", "--max-examples", "10"]
    command += ["--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
    command += ["--request-timeout", "120"]
    result = subprocess.run(
        command, cwd=tmp_path, env=clean_environment(), capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout.partition("WARNINGS")[0] + result.stderr
    assert not service.faults


def test_an_upload_can_be_tried_from_the_docs_with_no_network(service, system_program, tmp_path):
    (tmp_path / "table.csv").write_bytes(CSV)
    elsewhere = []

    def keep_local(route):
        if route.request.url.startswith(service.url):
            return route.continue_()
        elsewhere.append(route.request.url)
        return route.abort()

    chromium = system_program("chromium")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(120_000)
        page.route(lambda url: not url.endswith("/jobs"), keep_local)
        page.goto(f"{service.url}/docs")
        form = page.locator("#operations-Jobs-create_job")
        form.locator(".opblock-summary-control").click()
        form.get_by_role("button", name="Try it out").click()
        form.locator("[data-property-name=data] input[type=file]").set_input_files(
            tmp_path / "table.csv"
        )
        form.locator("[data-property-name=label] input[type=text]").fill("outcome")
        form.locator("[data-param-name=prefer] input").fill("wait=100")
        page.wait_for_timeout(1000)  # the page takes in what was typed after a pause
        form.get_by_role("button", name="Execute").click()
        expect(form.locator(".live-responses-table")).to_contain_text("succeeded", timeout=120_000)
    assert not elsewhere
