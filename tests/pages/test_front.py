import io

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy import io as matrix_market
from scipy import sparse

from tests.harness.tables import CSV, LABELS, MATRIX, as_npy

LABEL = '<img src=x onerror=alert(1)>\n"état"'
IDS = [f"=s{i}" for i in range(len(MATRIX))]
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
    choose(page, as_npy(LABELS), "Sample sheet (optional)")
    expect(page.locator("#labels-note")).to_contain_text("150 samples matched by position")
    fit(page)
    assert service.get("/models")["models"][0]["classes"] == [0, 1]


def test_a_set_of_files_meets_its_sheet_and_the_page_says_how(page, service, tmp_path):
    paths = [tmp_path / name for name in ("matrix.mtx", "features.tsv", "barcodes.tsv")]
    matrix_market.mmwrite(paths[0], sparse.coo_array(MATRIX.T))
    paths[1].write_text("".join(f"g{j}\n" for j in range(12)))
    paths[2].write_text("\n".join(IDS))
    groups = np.where(np.arange(150) < 10, "unsure", np.array(["well", "ill"])[LABELS])
    sheet = pd.DataFrame({"age": MATRIX[:, 5] + 50, "run": IDS, "group": groups})[:1:-1]
    page.goto(service.url)
    page.get_by_label("Table", exact=True).set_input_files(paths)
    choose(page, written("to_csv", sheet), "Sample sheet (optional)")
    expect(page.locator("#labels-note")).to_contain_text("148 samples matched by id")
    expect(page.locator("#labels-note")).to_contain_text("only in the table: 2 (=s0, =s1)")
    page.get_by_label("Class to predict").select_option("ill")  # the one possible label
    page.get_by_label("Compare it with").select_option("well")
    page.get_by_label("Model name").fill("sheeted")
    page.get_by_text("More options").click()
    page.get_by_label("always in the model").select_option("age")
    fit(page)
    model = service.get("/models/sheeted")
    assert (model["classes"], model["n_samples"], model["n_features"]) == (["well", "ill"], 140, 13)


def test_an_upload_is_sent_once_fitted_again_used_to_predict_and_deleted(page, service):
    frame = pd.DataFrame(MATRIX).add_prefix("g").assign(sample_id=IDS, ill=LABELS)
    page.goto(service.url)
    choose(page, written("to_csv", frame))
    expect(page.get_by_label("Class to predict")).to_have_value("1")
    page.get_by_label("Model name").fill("again")
    fit(page)
    page.reload()  # as on another day
    page.locator("#jobs").get_by_text("Fit again").first.click()
    expect(page.locator("#data-note")).to_contain_text("upload: 14 columns")
    page.get_by_label("Columns to leave out").select_option("g5")
    page.get_by_label("Model name").fill("again")
    fit(page)
    assert [it["n_features"] for it in service.get("/models", name="again")["models"]] == [11, 12]
    assert sum(url.endswith("/datasets") for url in page.context.urls) == 1
    assert len({job["dataset"] for job in service.get("/jobs", limit=2)["jobs"]}) == 1

    page.locator("#outcome").get_by_text("Predict").click()
    choose(page, written("to_csv", frame.drop(columns="g0")), "New rows")
    page.locator("#predict").click()
    expect(page.locator("#predictions")).to_contain_text("lacks 1 column")
    choose(page, written("to_csv", frame), "New rows")
    page.locator("#predict").click()
    with page.expect_download() as download:
        page.get_by_text("Download 150 predictions").click()
    saved = pd.read_csv(download.value.path())
    path = "/models/again/predict?interval=0.95"
    reply = service.http.post(path, content=written("to_csv", frame)).json()
    assert saved.pop("id").tolist() == [f"'{it}" for it in IDS]
    keys = {"probability": "probabilities", "lower": "lower", "upper": "upper", "label": "labels"}
    assert saved.to_dict("list") == {
        column: pytest.approx(reply[key]) for column, key in keys.items()
    }

    row = page.locator("#models tr", has_text="again:2")
    row.get_by_text("Delete").click()
    row.get_by_text("Delete for good").dispatch_event("click", {"detail": 2})  # of a double click
    row.get_by_text("Delete for good").click()
    expect(row).to_have_count(0)
    expect(page.locator("#predict-form")).to_be_hidden()
    assert service.get("/models/again")["version"] == 1


def test_a_mode_is_fitted_and_predicts_without_intervals(page, service):
    page.goto(service.url)
    choose(page, CSV)
    expect(page.get_by_label("Class to predict")).to_be_visible()
    page.get_by_text("More options").click()
    page.get_by_label("Method").select_option("em")
    fit(page)
    page.locator("#outcome").get_by_text("Predict").click()
    choose(page, CSV, "New rows")
    page.locator("#predict").click()
    with page.expect_download() as download:
        page.get_by_text("Download 150 predictions").click()
    assert list(pd.read_csv(download.value.path())) == ["row", "probability", "label"]


def test_the_page_words_its_advice_on_absent_columns_and_takes_one_filling(page, service):
    page.goto(service.url)
    choose(page, written("to_csv"))
    page.get_by_label("Label column").select_option(label=f"{' '.join(LABEL.split())} (ill / well)")
    fit(page)
    page.locator("#outcome").get_by_text("Predict").click()
    choose(page, FRAME.drop(columns="male").to_csv(index=False).encode(), "New rows")
    page.locator("#predict").click()
    expect(page.locator("#predictions")).to_contain_text("tick “use 0”")
    page.get_by_label("Use the training mean").check()
    page.get_by_label("Use 0").check()
    page.locator("#predict").click()
    expect(page.locator("#predictions")).to_contain_text("Used 0 for 1 absent column")


def test_turning_a_table_sends_nothing_more_and_an_unused_upload_is_deleted(page, service):
    page.goto(service.url)
    with page.expect_response("**/datasets") as first:
        choose(page, FRAME.drop(columns=LABEL).T.to_csv(header=IDS).encode())
    expect(page.locator("#data-note")).to_contain_text("151 columns")
    page.get_by_label("The table has features in rows").check()
    expect(page.get_by_label("Label column").locator(":checked")).to_have_text("male (0 / 1)")
    assert sum(url.endswith("/datasets") for url in page.context.urls) == 1
    with page.expect_response(lambda it: it.request.method == "DELETE"):
        choose(page, CSV)
    assert service.http.get(first.value.headers["location"]).status_code == 404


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
    dataset = service.http.post("/datasets", files={"data": written("to_csv", frame)}).json()
    reply = service.http.post("/pages/columns", data={"dataset": dataset["id"]}).json()
    labels = {it["name"]: it["classes"] for it in reply["columns"] if it["classes"]}
    assert labels == {"g1500": ["0.1", "0.7"], "g1600": ["control", "case"]}
    assert (reply["total"], len(reply["columns"])) == (3000, 1002)
