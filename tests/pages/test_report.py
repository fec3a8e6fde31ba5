import base64
import csv
import html
import io
import json
import math
import re
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from app.pages import wording
from core.store import record
from core.tables.names import DefaultNames
from tests.harness.service import clean_environment
from tests.harness.tables import LABELS, MATRIX, as_csv, as_npy, simulate
from tests.tables.genotypes import vcf

ODD_NAMES = [
    r"$\frac{a$ <i>基因\x1b".replace(r"\x1b", "\x1b"),
    "=it's `touch ran` $(touch ran) !!",
    "</pre><script>alert(1)</script>{{ 7 * 7 }}",
    "w" * 5000,
]


def report(service, model):
    reply = service.http.get(f"/models/{model}/report")
    assert reply.status_code == 200, reply.text
    return reply.text


def text_of(page, identifier):
    """The words within the element that has this id."""
    inner = re.search(rf'<(\w+) id="{identifier}"[^>]*>(.*?)</\1>', page, re.DOTALL)[2]
    return html.unescape(re.sub(r"<[^>]+>", "", inner))


def findings(page):
    return " ".join(text_of(page, "findings").split())


def pasted(page, identifier, folder):
    command = ["sh", "-c", text_of(page, identifier)]
    done = subprocess.run(command, cwd=folder, env=clean_environment(), capture_output=True)
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def odd(service):
    frame = pd.DataFrame(MATRIX[:, :4].copy(), columns=ODD_NAMES)
    frame["y"] = np.array(["<s>no", "<s>yes"])[LABELS]
    frame.loc[0, ODD_NAMES[2]] = None
    table = frame.to_csv(index=False).encode()
    return table, report(service, service.fit(table, label="y", cv=2))


def test_a_saved_report_is_whole_offline_and_shows_any_name_as_text(page, odd, tmp_path):
    (tmp_path / "report.html").write_text(odd[1])
    page.context.set_offline(True)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#findings")).to_contain_text(r"$\frac{a$ <i>基因\x1b")
    expect(page.locator("#effects")).to_contain_text(ODD_NAMES[2])
    expect(page.locator("#warnings")).to_contain_text("1 missing cell")
    expect(page.locator("#file")).to_contain_text("separated by commas")
    expect(page.locator("#validation")).to_contain_text("in 2 folds")
    assert page.locator("script, i, s").count() == 0
    for width in (1200, 360):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == width
        drawn = "Promise.all([...document.images].map(it => it.decode().then(() => true)))"
        assert page.evaluate(drawn) == [True] * 3
    with page.expect_download() as download:
        page.get_by_text("Download all features").click()
    rows = csv.DictReader(io.StringIO(download.value.path().read_text("utf-8-sig")))
    assert {row["name"] for row in rows} == {it.replace("=", "'=") for it in ODD_NAMES}
    assert len(page.context.urls) == 1


def test_a_plot_writes_a_name_as_it_is(odd):
    picture = base64.b64decode(re.search(r'src="data:image/svg\+xml;base64,([^"]+)', odd[1])[1])
    assert r"$\frac{a$ <i>基因\x1b" in ElementTree.fromstring(picture).itertext()


_COLLISIONS = """() => {
  const names = [...document.querySelectorAll("text")].filter(it => it.textContent.includes("_"));
  const frame = document.documentElement.getBoundingClientRect();
  const faults = [];
  for (const name of names) {
    const { left, right, top } = name.getBoundingClientRect();
    if (left < frame.left || right > frame.right || top < frame.top) faults.push(name.textContent);
    const { x, y, width, height } = name.getBBox();
    for (let along = 0.02; along < 1; along += 0.04) for (const up of [0.2, 0.5, 0.8]) {
      const point = new DOMPoint(x + along * width, y + up * height);
      const at = point.matrixTransform(name.getScreenCTM());
      const met = document.elementsFromPoint(at.x, at.y);
      const others = met.filter(it => it !== name && it.matches("text, use, path"));
      if (others.length) faults.push(name.textContent);
    }
  }
  return [names.length, [...new Set(faults)]];
}"""


def test_names_in_the_plot_touch_nothing_and_are_whole(page, service, tmp_path):
    table = (Path(__file__).parents[2] / "examples" / "breast_cancer.csv").read_bytes()
    whole = report(service, service.fit(table, label="diagnosis"))
    pictures = re.findall(r'src(?:set)?="data:image/svg\+xml;base64,([^"]+)', whole)
    assert len(pictures) == 2  # for a phone, and for a wide screen
    for picture in pictures:
        (tmp_path / "plot.svg").write_bytes(base64.b64decode(picture))
        page.goto((tmp_path / "plot.svg").as_uri())
        count, faults = page.evaluate(_COLLISIONS)
        assert (count >= 4, faults) == (True, [])


def test_the_predict_calls_work_as_pasted(odd, system_program, tmp_path):
    system_program("curl")
    (tmp_path / "new_rows.csv").write_bytes(odd[0])
    one = pasted(odd[1], "row-call", tmp_path)
    assert len(one["probabilities"]) == 1
    assert "1 absent column" in one["warnings"][0]  # the name that is too long to paste
    assert len(pasted(odd[1], "file-call", tmp_path)["labels"]) == len(MATRIX)
    assert not (tmp_path / "ran").exists()


def test_odds_ratios_say_per_what_and_do_not_depend_on_units(service, model):
    scaled = service.fit(as_csv(MATRIX * [1e-6, 1e6, *[1] * 10], LABELS), label="outcome")
    said = []
    for each in (model, scaled):
        words = findings(report(service, each))
        for feature in service.get(f"/models/{each}/selection")["features"]:
            pattern = rf"{feature['name']} \S+ a rise of (\S+) multiplies .*? about (\S+)\."
            step, ratio = (float(it.replace(",", "")) for it in re.search(pattern, words).groups())
            assert ratio == pytest.approx(math.exp(step * feature["mean"]), rel=0.06)
            said.append(ratio)
    assert len(said) == 4
    assert sorted(said[:2]) == pytest.approx(sorted(said[2:]), rel=0.1)


def test_a_yes_or_no_column_is_compared_whole(service):
    frame = pd.DataFrame({"smoker": MATRIX[:, 0] > 0, "y": LABELS})
    frame["site"] = np.where(MATRIX[:, 1] > 0, "north", "south")
    words = findings(report(service, service.fit(frame.to_csv().encode(), label="y")))
    assert re.search(r"smoker \S+ a rise of 1 multiplies", words)
    assert re.search(r"site=south \S+ having it multiplies", words)


def test_categories_transformed_effects_and_the_dense_share_are_put_in_words(
    service, system_program, tmp_path
):
    frame = pd.DataFrame({"count": np.exp(MATRIX[:, 0] + 8), "y": LABELS})
    frame["site"] = pd.qcut(MATRIX[:, 1], 3, labels=["east", "north", "west"])
    model = service.fit(frame.to_csv(index=False).encode(), label="y", transform="log")
    page = report(service, model)
    assert re.search(r"count \S+ a rise of 1 in its log\(1 \+ x\) multiplies", findings(page))
    assert "At least one level of site matters (>99%)" in findings(page)
    assert text_of(page, "categories").split()[-3:] == ["site", "3", ">99%"]
    system_program("curl")
    assert 2000 < float(re.search(r'"count": ([\d.]+)', text_of(page, "row-call"))[1]) < 4000
    assert "warnings" not in pasted(page, "row-call", tmp_path)

    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(200, 150)).round(2)
    model = service.fit(as_csv(matrix, (matrix.sum(axis=1) > 0).astype(int)), label="outcome")
    share = service.get(f"/models/{model}")["dense_share"]
    assert f"About {share:.0%} of each prediction rests on" in findings(report(service, model))


def test_the_curve_share_is_put_in_words(service):
    matrix, labels = simulate(400, 3)
    model = service.fit(as_csv(np.exp(1.5 * matrix), labels), label="outcome")
    share = service.get(f"/models/{model}")["curve_share"]
    words = findings(report(service, model))
    assert f"About {share:.0%} of each prediction rests on curves or interactions" in words
    assert "the probabilities here assume straight lines" in words


def test_a_signal_is_reported_although_no_single_feature_passes_a_half(service):
    table = as_csv(MATRIX[:, [0, 0, 0, 0, 5, 6]], LABELS)
    words = findings(report(service, service.fit(table, label="outcome", cv=3)))
    assert "No single feature stands out, but there is a signal" in words
    assert re.search(
        r"predicts well all the same \(AUC 0\.[789].*They share the probability", words
    )
    members = re.search(r"set A At least one .*? none passes 50% alone: (.*?)\.", words)[1]
    assert sorted(members.split(", ")) == ["g0", "g1", "g2", "g3"]


def test_noise_cavi_and_an_unfinished_fit_are_each_called_what_they_are(service):
    noise = service.fit(as_csv(simulate(seed=1)[0], LABELS), label="outcome", method="gibbs")
    page = report(service, noise)
    assert "No feature is more likely than not to matter" in findings(page)
    assert "predicts well" not in findings(page)
    assert "R-hat" in text_of(page, "fit")
    words = findings(report(service, service.fit(method="cavi", max_iter=1)))
    assert "has no credible sets" in words
    assert "did not converge" in words


def test_a_feature_that_is_always_in_is_not_called_a_finding(service):
    page = report(service, service.fit(always="g7"))
    assert "2 of 11 features" in findings(page)
    assert "g7" not in findings(page)
    assert re.search(r"g7\s+always in", text_of(page, "effects"))


def genotypes(chromosomes, positions):
    """A VCF in which rs0 and its copy rs1 matter, and so does rs2; and its labels."""
    calls = np.digitize(MATRIX[:, [0, 0, 1, 4, 5, 6, 7]], [-0.5, 0.5])
    sites = [(f"rs{j}", "G", "A") for j in range(calls.shape[1])]
    lines = vcf(calls, sites, people=[f"p{i}" for i in range(len(calls))]).splitlines()
    for j, place in enumerate(zip(chromosomes, map(str, positions), strict=True), 3):
        lines[j] = "\t".join([*place, *lines[j].split("\t")[2:]])
    return {"data": "\n".join(lines).encode(), "files": {"labels": as_npy(LABELS)}}


def words_in_plot(page):
    """From left to right."""
    picture = base64.b64decode(re.search(r'src="data:image/svg\+xml;base64,([^"]+)', page)[1])
    texts = ElementTree.fromstring(picture).findall(".//{*}text")
    return [it.text for it in sorted(texts, key=lambda it: float(it.get("x", 0)))]


def test_variants_are_drawn_along_the_chromosomes_and_each_set_has_its_span(service):
    chromosomes = ["chr10", "chr10", "chr2", "chr2", "chrX", "chrX", "0"]
    table = genotypes(chromosomes, [2_000_000, 2_012_499, 500, 9000, 70, 9000, 5])
    page = report(service, service.fit(**table))
    names = ["2", "10", "X", "other"]
    assert [it for it in words_in_plot(page) if it in names] == names
    assert re.search(
        r"rs2 chr2 500 1 bp 1 \S+ rs[01] set A chr10 2,000,000 to 2,012,499 12.5 kb 2 ",
        " ".join(text_of(page, "loci").split()),
    )


def test_a_covariate_is_no_signal_on_the_genome_and_plinks_missing_code_gets_a_warning(service):
    table = genotypes(["1"] * 7, range(1000, 8000, 1000))
    rows = (f"p{i} {-9 if i < 3 else i % 7}" for i in range(len(LABELS)))
    table["files"]["covariates"] = "\n".join(["IID age", *rows]).encode()
    page = report(service, service.fit(**table))
    assert "rs2" in text_of(page, "loci")
    assert "age" not in text_of(page, "loci").split()
    assert "na_values=-9" in page


def test_one_chromosome_is_drawn_by_position_and_its_name_stays_text(service):
    page = report(service, service.fit(**genotypes(["$<i>^$"] * 7, range(1000, 8000, 1000))))
    assert {"Position on chromosome $<i>^$", "3,000"} <= set(words_in_plot(page))
    assert "<i>" not in page


def test_a_report_stays_small_with_half_a_million_features(service, model):
    stored, width = record.decode(service.http.get(f"/models/{model}/export").content), 500_000
    arrays = {
        name: np.resize(value, width)
        for name, value in vars(stored.posterior).items()
        if name in ("mu", "sigma", "gamma", "inclusion", "slab_mean", "slab_sd", "centre", "spread")
    }
    schema = replace(stored.schema, columns=DefaultNames(width))
    wide = replace(stored, name=None, posterior=replace(stored.posterior, **arrays), schema=schema)
    imported = service.http.post("/models/import", content=record.encode(wide)).json()["id"]
    page = report(service, imported)
    service.http.delete(f"/models/{imported}")
    assert "83,334 of 500,000 features" in findings(page)
    assert "absent=mean" in text_of(page, "row-call")
    assert len(page) < 600_000


def test_pages_allow_nothing_but_their_own_content(service, model):
    for path in ("/", f"/models/{model}/report"):
        policy = service.http.get(path).headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'")
        assert "unsafe" not in policy
        assert ("script-src" in policy) == (path == "/")


def test_numbers_are_never_shown_as_more_certain_or_as_infinite():
    assert list(map(wording.percent, (0.0, 0.5, 0.996))) == ["<1%", "50%", ">99%"]
    assert list(map(wording.odds, (-1e9, 0, 9, 1e9))) == [
        "<0.000001",
        "1.00",
        "8,100",
        ">1,000,000",
    ]
