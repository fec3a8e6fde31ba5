import io

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.harness.tables import CSV, LABELS, MATRIX, as_npy

LABEL = '<img src=x onerror=alert(1)>\n"état"'
FRAME = pd.DataFrame(MATRIX).add_prefix("g")
FRAME = FRAME.assign(male=np.arange(len(MATRIX)) % 2, **{LABEL: np.array(["ill", "well"])[LABELS]})


def written(method, frame=FRAME, **options):
    buffer = io.BytesIO()
    getattr(frame, method)(buffer, index=False, **options)
    return buffer.getvalue()


def choose(page, content, field="Table"):
    file = {"name": "upload", "mimeType": "application/octet-stream", "buffer": content}
    page.get_by_label(field, exact=True).set_input_files(file)


def fit(page):
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.locator("#outcome")).to_contain_text("The model is ready.")


@pytest.mark.parametrize("method", ["to_csv", "to_excel", "to_parquet"])
def test_an_analyst_picks_the_label_from_the_file_and_opens_the_report(page, service, method):
    page.goto(service.url)
    choose(page, written(method))
    page.get_by_label("Label column").select_option(label=f"{' '.join(LABEL.split())} (ill / well)")
    assert page.locator("#label optgroup").first.locator("option").count() == 2
    page.get_by_label("Class to predict").select_option("ill")
    page.get_by_label("Model name").fill(method)
    page.get_by_text("More options").click()
    page.get_by_label("Columns to leave out").select_option(["g5", "g6"])
    page.get_by_label("Other fields").fill("seed=7\nignore = g7")
    fit(page)
    model = service.get(f"/models/{method}")
    assert (model["classes"], model["n_features"]) == (["well", "ill"], 10)
    assert model["options"]["seed"] == 7
    expect(page.locator("#models")).to_contain_text(f"{method}:1")
    with page.context.expect_page() as opened:
        page.get_by_text("Open the report").click()
    expect(opened.value.locator("#findings")).to_contain_text("2 of 10 features")


def test_labels_may_come_in_a_file_of_their_own(page, service):
    page.goto(service.url)
    choose(page, as_npy(MATRIX))
    page.get_by_label("Label column").select_option(label="A separate file")
    choose(page, as_npy(LABELS), "File of labels")
    fit(page)
    assert service.get("/models")["models"][0]["classes"] == [0, 1]


def test_a_job_shows_its_progress_can_be_canceled_and_says_why_it_failed(page, service):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(service.url)
    choose(page, b"%PDF-1.7")
    expect(page.locator("#data-note")).to_contain_text("it is a PDF")
    choose(page, CSV)
    expect(page.get_by_label("Class to predict")).to_have_value("yes")  # the one possible label
    with service.holding_jobs():
        page.locator("#fit").click()
        expect(page.locator("#stage")).to_have_text("Fitting")
        expect(page.locator("#jobs")).to_contain_text("running")
        page.locator("#outcome").get_by_text("Cancel").click()
        expect(page.locator("#outcome")).to_contain_text("canceled")
    page.get_by_label("Label column").select_option(label="Type a column's name")
    page.get_by_label("Its name").fill("<b>absent</b>")
    page.locator("#fit").click()
    for place in ("#outcome", "#jobs"):
        expect(page.locator(place)).to_contain_text("'<b>absent</b>', but the file has no such")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_with_keys_the_key_is_typed_and_reaches_no_url_or_report(page, keyed_service):
    page.goto(keyed_service.url)
    for key, answer in (("wrong", "not accepted"), ("predict-key", "may only"), ("full-key", "")):
        expect(page.locator("#fit-form")).to_be_hidden()
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
        expect(page.locator("#trouble")).to_contain_text(answer)
    expect(page.locator("#fit-form")).to_be_visible()
    page.reload()
    choose(page, CSV)
    expect(page.get_by_label("Class to predict")).to_be_visible()
    fit(page)

    with page.context.expect_page() as opened:
        page.get_by_text("Open the report").click()
    expect(opened.value.locator("#findings")).to_contain_text("2 of 12 features")
    expect(opened.value.locator("#findings")).to_have_css("border-radius", "8px")
    with opened.value.expect_download() as download:
        opened.value.get_by_text("as CSV").click()
    assert '"g0"' in download.value.path().read_text()
    for name, content in (("Save report", "Bearer $SLABSERVE_API_KEY"), ("CSV", '"g11"')):
        with page.expect_download() as download:
            page.locator("#outcome").get_by_text(name).click()
        saved = download.value.path().read_text()
        assert content in saved
        assert "full-key" not in saved
    assert not any("full-key" in url for url in page.context.urls)

    page.get_by_text("Forget the key").click()
    expect(page.get_by_label("API key")).to_be_visible()


def test_a_label_is_found_in_the_middle_of_a_wide_file(service):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 3000))).add_prefix("g")
    frame = frame.assign(g1500=[0.1, 0.7] * 4, g1600=["case", "control"] * 4)
    reply = service.http.post("/pages/columns", files={"data": written("to_csv", frame)}).json()
    labels = {it["name"]: it["classes"] for it in reply["columns"] if it["classes"]}
    assert labels == {"g1500": ["0.1", "0.7"], "g1600": ["control", "case"]}
    assert (reply["total"], len(reply["columns"])) == (3000, 1002)
