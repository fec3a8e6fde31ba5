"""A mode and a horseshoe on every surface, where neither may pass for what it is not."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from slabserve import InvalidInputError
from slabserve.cli import main
from slabserve.sklearn import SpikeSlabClassifier
from tests.harness.tables import LABELS, MATRIX
from tests.pages.test_report import findings, text_of
from tests.tables.genotypes import vcf

pytestmark = pytest.mark.filterwarnings("ignore::slabserve.sklearn.SlabserveWarning")

FRAME = pd.DataFrame(MATRIX).add_prefix("g").assign(site=["a", "b", "c"] * 50)
SHORT = {"em": {}, "horseshoe": {"sweeps": 100, "chains": 2}}
both = pytest.mark.parametrize("method", SHORT)


@pytest.fixture(scope="module")
def models(client):
    return {
        method: client.fit(FRAME, LABELS, name=f"by-{method}", method=method, cv=2, **options)
        for method, options in SHORT.items()
    }


@pytest.fixture
def run(service, capsys):
    def command(*arguments, code=0):
        assert main([*map(str, arguments), "--url", service.url]) == code
        return capsys.readouterr()

    return command


def test_a_mode_has_no_intervals_and_no_error_rate(client, models):
    model, chosen = models["em"], client.select(models["em"])
    assert (model.elbo, model.sampling, model.options["nu"]) == (None, None, None)
    assert set(model.hyperparameters) == {"spike_rate", "w"}
    assert {it.name for it in chosen.features} == {"g0", "g1"}
    assert (chosen.expected_fdr, chosen.credible_sets, chosen.columns) == (None, [], [])
    found = client.features(model, sort="index")
    assert {(it.lower, it.upper, it.mu, it.gamma, it.sign_probability) for it in found} == {
        (None,) * 5
    }
    assert [it.mean for it in found[12:]] == [0] * len(found[12:])
    log_odds = model.intercept + MATRIX @ [it.mean for it in found[:12]]
    chances = client.predict(model, FRAME).probabilities
    np.testing.assert_allclose(chances, 1 / (1 + np.exp(-log_odds)), atol=1e-6)


def test_a_horseshoe_has_signs_and_intervals_but_no_inclusion_probabilities(client, models):
    model, found = models["horseshoe"], client.features(models["horseshoe"], level=0.5)
    assert (model.elbo, model.expected_size, model.lambda_) == (None, None, None)
    assert model.sampling["max_rhat"] > 0.9
    assert model.sampling["min_ess"] > 5
    assert {(it.inclusion_probability, it.mu, it.gamma) for it in found} == {(None,) * 3}
    signs = [it.sign_probability for it in found]
    assert signs == sorted(signs, reverse=True)
    clear = [it.name for it in found if it.lower > 0 or it.upper < 0]
    assert clear == [it.name for it in client.select(model, level=0.5).features]
    assert clear == [it.name for it in found if it.sign_probability > 0.75]
    assert {it.name for it in client.select(model).features} == {"g0", "g1"}
    assert len(client.select(model, top=5).features) == 5
    result = client.predict(model, FRAME, interval=0.9)
    assert np.all(np.less(result.lower, result.upper))


@pytest.mark.parametrize(
    ("method", "call", "query", "code"),
    [
        ("em", "features", {"level": 0.9}, "no_intervals"),
        ("em", "select", {"level": 0.9}, "no_intervals"),
        ("em", "predict", {"data": FRAME, "interval": 0.9}, "no_intervals"),
        ("em", "select", {"fdr": 0.1}, "no_probabilities"),
        ("em", "select", {"coverage": 0.9}, "no_credible_sets"),
        ("horseshoe", "features", {"min_probability": 0.1}, "no_probabilities"),
        ("horseshoe", "select", {"threshold": 0.5}, "no_probabilities"),
        ("horseshoe", "select", {"fdr": 0.1}, "no_probabilities"),
        ("horseshoe", "select", {"coverage": 0.9}, "no_credible_sets"),
    ],
)
def test_asking_for_what_a_method_lacks_is_refused(client, models, method, call, query, code):
    with pytest.raises(InvalidInputError, match=f"method={method}") as refusal:
        getattr(client, call)(models[method], **query)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("method", "field", "value"),
    [
        *(("em", *it) for it in {"nu": 1, "sweeps": 50, "effort": 2, "lambda": "auto"}.items()),
        *(("horseshoe", *it) for it in {"slab": "laplace", "lambda": 1, "tol": 0.1}.items()),
        *((method, "predictor", "stacked") for method in SHORT),
    ],
)
def test_an_option_that_a_method_has_no_use_for_is_refused_at_once(service, method, field, value):
    reply = service.submit(method=method, **{field: value})
    assert (reply.status_code, reply.json()["code"]) == (422, "invalid_option")
    assert field in reply.json()["detail"]


@both
def test_an_export_answers_alike_in_the_service_and_the_estimator(client, models, method):
    model, export = models[method], client.export_model(models[method])
    assert model.cv["auc"] > 0.85
    assert client.features(client.import_model(export, name=f"{method}-copy")) == client.features(
        model
    )
    local = SpikeSlabClassifier.from_export(export)
    assert local.features() == client.features(model)
    np.testing.assert_allclose(
        local.predict_proba(FRAME)[:, 1], client.predict(model, FRAME).probabilities
    )
    assert (local.inclusion_probabilities_ is None) == (method == "horseshoe")
    assert "for checking a finding under another prior" in local._repr_html_()
    refitted = local.set_params(cv=0).fit(FRAME, LABELS)
    assert list(refitted.get_feature_names_out()) == ["g0", "g1"]


@pytest.mark.parametrize(
    ("method", "lead", "measure"),
    [
        ("em", "are in the slab at the mode", "slab probability"),
        ("horseshoe", "have a 95% interval", "sign probability"),
    ],
)
def test_the_report_and_the_commands_name_what_they_show(
    service, client, run, models, method, lead, measure
):
    page = client.report(models[method])
    assert f" 2 of 15 features {lead}" in findings(page)
    assert not any(
        words in page for words in ("more likely than not", "false lead", "ELBO", "None")
    )
    assert ("interval" in text_of(page, "effects")) == (method == "horseshoe")
    shown = run("features", f"by-{method}", "--top", 2, "--format", "table").out
    assert measure in shown
    assert "FDR" not in shown
    served = service.http.get(f"/models/by-{method}/features?format=csv").text
    ours, theirs = (
        pd.read_csv(io.StringIO(it)) for it in (run("features", f"by-{method}").out, served)
    )
    pd.testing.assert_frame_equal(ours, theirs)
    assert ours["lower" if method == "em" else "inclusion_probability"].isna().all()


def test_a_comparison_shows_where_models_agree_and_differ(client, run, models):
    changed = FRAME.assign(g0=-FRAME["g0"], g2=FRAME["g1"]).drop(columns="g1")
    other = client.fit(changed, LABELS, name="turned", always="g3")
    assert client.compare(*models.values()).disagreements == []
    compared = client.compare(["by-em", models["horseshoe"], other], top=12)
    rows = {it.name: (it.verdicts, it.disagreement) for it in compared.features}
    assert rows["g0"] == (["selected"] * 3, "sign")
    assert rows["g1"] == (["selected", "selected", "absent"], None)
    assert rows["g2"] == (["not_selected", "not_selected", "selected"], "selection")
    assert rows["g3"] == (["not_selected", "not_selected", "always"], None)

    command = ("compare", "by-em", "by-horseshoe", "turned")
    shown = run(*command, "--format", "table").out
    assert "they agree on 1 and differ on 2" in shown
    assert shown.splitlines()[2].split()[::10] == ["g0", "sign"]
    lines = list(csv.DictReader(io.StringIO(run(*command, "--top", 0).out)))
    assert [it["verdict"] for it in lines if it["name"] == "g2"] == rows["g2"][0]
    assert json.loads(run(*command, "--format", "json").out)["features"][0]["name"] == "g0"
    narrow = client.fit(FRAME[["g0", "g5"]], LABELS, always="g5")
    shown = run("compare", "by-em", narrow.id, "--top", 1, "--format", "table").out
    assert "agree on 1 and differ on 0.\nOnly one model could judge 1 more." in shown
    assert "g5" not in shown
    assert "two or more" in run("compare", "by-em", code=2).err


def test_a_comparison_matches_variants_whichever_allele_and_format(client, run):
    calls, people = np.digitize(MATRIX[:, :3], [-0.5, 0.5]), [f"p{i}" for i in range(len(MATRIX))]
    lines = (f"F p{i} 0 0 1 -9 " + " ".join(map(str, 2 - it)) for i, it in enumerate(calls))
    export = "\n".join(["FID IID PAT MAT SEX PHENOTYPE rs1_A rs2_C rs3_A", *lines]).encode()
    files = (vcf(calls, people=people).encode(), export)
    fitted = [client.fit(io.BytesIO(it), LABELS, method="em") for it in files]
    compared = client.compare(fitted)
    first = next(it for it in compared.features if it.name == "rs1")
    assert (first.verdicts, compared.disagreements) == (["selected"] * 2, [])
    assert first.features[0].mean == pytest.approx(-first.features[1].mean, rel=0.01)
    assert "different alleles" in compared.warnings[0]
    shown = run("compare", *(it.id for it in fitted), "--format", "table").out
    assert "per G" in shown
    assert "per A" in shown


def test_the_terminal_selects_by_a_horseshoes_level(run, models):
    def names(*flags):
        shown = run("features", "by-horseshoe", "--selected", *flags).out
        return {it["name"] for it in csv.DictReader(io.StringIO(shown))}

    assert {"g0", "g1"} == names() < names("--level", 0.05)


def test_a_second_covariates_file_is_refused_and_not_dropped(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "x.csv", "--covariates", "pcs.tsv", "--covariates", "ages.tsv"])
    assert "takes one file" in capsys.readouterr().err


def test_a_comparison_allows_for_swapped_classes_and_for_stand_ins(client, models):
    twinned = FRAME.assign(twin=FRAME["g0"], triplet=FRAME["g0"])
    compared = client.compare(models["em"], client.fit(twinned, LABELS, positive=0))
    rows = {it.name: (it.verdicts, it.disagreement) for it in compared.features}
    assert rows["g0"] == (["selected", "in_set"], "selection")
    assert rows["g1"] == (["selected", "selected"], None)
    assert "predict different classes" in compared.warnings[0]
