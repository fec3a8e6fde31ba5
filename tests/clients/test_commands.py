import csv
import io
import json
import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from slabserve.cli import main
from tests.harness.service import clean_environment, free_port
from tests.harness.tables import CSV, LABELS, MATRIX, as_csv
from tests.harness.waiting import until

ODD_NAMES = ["[bold red]x[/]\x1b]0;title\x07", "=1+1", "基因", *(f"g{j}" for j in range(3, 12))]


@pytest.fixture
def run(service, capsys, monkeypatch):
    monkeypatch.setenv("SLABSERVE_URL", service.url)

    def command(*arguments, code=0):
        assert main(list(map(str, arguments))) == code
        return capsys.readouterr()

    return command


@pytest.fixture
def table(tmp_path):
    (tmp_path / "table.csv").write_bytes(CSV)
    return tmp_path / "table.csv"


def start(service, *arguments, **streams):
    env = clean_environment() | {"SLABSERVE_URL": service.url, "TERM": "xterm"}
    return subprocess.Popen([sys.executable, "-m", "slabserve", *arguments], env=env, **streams)


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_fit_prints_a_table_and_saves_the_report(run, table, tmp_path):
    report = tmp_path / "report.html"
    shown = run("fit", table, "--label", "outcome", "--name", "typed", "--report", report).out
    assert "Model typed:1: 150 rows, 12 features." in shown
    assert "2 features have a probability of 0.5 or more" in shown
    assert "typed, version 1" in report.read_text()
    assert "typed:1" in run("models", "--format", "table").out
    assert [row["version"] for row in rows(run("models", "--name", "typed").out)] == ["1"]


def test_fit_counts_no_forced_feature_as_a_finding(run, table):
    shown = run("fit", table, "--label", "outcome", "--always", "g5", "--always", "g0").out
    assert "1 feature has a probability of 0.5 or more" in shown
    assert "leaves out the 2 that are always in" in shown


def test_flags_reach_the_fit(run, table):
    flags = ["--lambda", "2", "--no-intercept", "--max-iter", "77", "--ignore", "g5", "--nu=-0.1"]
    reply = json.loads(run("fit", table, "--label", "outcome", *flags, "--format", "json").out)
    wanted = {"lambda": 2, "intercept": False, "max_iter": 77, "nu": -0.1}
    assert reply["model"]["options"].items() >= wanted.items()
    assert reply["model"]["n_features"] == 11
    again = run("fit", "--dataset", reply["dataset"], "--label", "outcome", "--format", "csv")
    assert {row["name"] for row in rows(again.out)} == {"g0", "g1"}


def test_a_pipe_gets_every_digit_and_no_warning(run, service, model, tmp_path):
    features = service.get(f"/models/{model}/features")["features"]
    assert json.loads(run("features", model, "--format", "json").out)["features"] == features
    assert [float(row["mean"]) for row in rows(run("features", model).out)] == [
        feature["mean"] for feature in features
    ]
    assert [list(row) for row in rows(run("features", model, "--top", 3).out)] == [
        [*features[0]]
    ] * 3

    (tmp_path / "new.csv").write_text("g0,g1\n1,-1\n-1,1\n")
    result = run("predict", model, tmp_path / "new.csv", "--absent", "mean", "--interval", 0.9)
    assert [row["label"] for row in rows(result.out)] == ["yes", "no"]
    assert result.out.startswith("probability,lower,upper,label\n")
    assert "10 absent columns" in result.err


def test_a_study_is_joined_by_id_and_its_predictions_carry_the_ids(run, tmp_path):
    frame = pd.DataFrame(MATRIX, [f"=s{i}" for i in range(len(MATRIX))]).add_prefix("g")
    data, sheet, more = (tmp_path / name for name in ("data.csv", "sheet.csv", "more.csv"))
    frame.drop(columns="g1").to_csv(data)
    frame.assign(y=LABELS)["y"][::-1].to_csv(sheet)
    frame["g1"].sort_values().to_csv(more)
    done = run("fit", "--data", data, "--labels", sheet, "--covariates", more, "--name", "joined")
    assert done.err.count("matched 150 by id") == 2
    printed = rows(run("predict", "joined", data, "--covariates", more).out)
    assert list(printed[0]) == ["probability", "label", "id"]
    assert [row["id"] for row in printed] == [f"'{it}" for it in frame.index]
    shown = run("predict", "joined", data, "--covariates", more, "--format", "table").out
    assert [line.split()[0] for line in shown.splitlines()[:3:2]] == ["id", "=s0"]


def test_a_selection_shows_categorical_columns_and_the_unit_of_its_effects(run, tmp_path):
    frame = pd.DataFrame({"g0": MATRIX[:, 0], "y": LABELS})
    frame["site"] = pd.qcut(MATRIX[:, 1], 3, labels=["east", "north", "west"])
    frame.to_csv(tmp_path / "sites.csv", index=False)
    fitted = run("fit", tmp_path / "sites.csv", "--label=y", "--transform=rank", "--name=sites")
    for shown in (fitted.out, run("features", "sites", "--top", 1, "--format", "table").out):
        assert re.search(r"any level matters\n.*\nsite +(1.000|0.99)", shown)
        assert "per unit of the normal score" in shown


def test_a_variant_has_its_place_and_its_allele(run, client):
    people = [f"p{i}" for i in range(len(LABELS))]
    calls = "\t".join(("0/0", "0/1", "1/1")[int(it > -0.5) + int(it > 0.5)] for it in MATRIX[:, 0])
    header = "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *people])
    table = f"##fileformat=VCFv4.2\n{header}\n7\t55\trs1\tA\tG\t.\t.\t.\tGT\t{calls}\n"
    model = client.fit(table.encode(), pd.Series(LABELS, people))
    (row,) = rows(run("features", model.id).out)
    assert [row[it] for it in ("chromosome", "position", "effect_allele")] == ["7", "55", "G"]
    assert "in copies of allele <bdi>G" in client.report(model)


def test_a_model_is_exported_imported_and_deleted(run, service, model, tmp_path):
    run("export", model, tmp_path / "model.slab")
    with start(service, "export", model, stdout=subprocess.PIPE) as process:
        assert process.stdout.read() == (tmp_path / "model.slab").read_bytes()
    for version in "12":
        (stored,) = rows(run("import", tmp_path / "model.slab", "--name", "moved").out)
        assert (stored["name"], stored["version"]) == ("moved", version)
    run("delete", "moved", "mistyped", code=4)
    assert run("delete", "moved", "moved").err == "Deleted moved:2.\n"
    assert [row["version"] for row in rows(run("models", "--name", "moved").out)] == ["1"]


def test_jobs_are_listed_and_canceled(run, service, client):
    failed = service.run(label="absent")["id"]
    with service.holding_jobs():
        held = client.submit(CSV, label="outcome").id
        assert "already failed" in run("cancel", failed, held, code=1).err
    listed = rows(run("jobs", "--limit", 2).out)
    assert [(it["id"], it["status"]) for it in listed] == [(held, "canceled"), (failed, "failed")]
    assert "no such column" in run("jobs", "--format", "table").out


def test_names_cannot_drive_a_terminal_or_a_spreadsheet(run, service):
    model = service.fit(as_csv(MATRIX, LABELS, ODD_NAMES), label="outcome", method="cavi")
    shown = run("features", model, "--format", "table").out
    assert r"[bold red]x[/]\x1b]0;title\x07" in shown
    assert shown.replace("\n", "").isprintable()
    names = [row["name"] for row in rows(run("features", model, "--sort", "index").out)]
    assert names[:3] == [ODD_NAMES[0], "'=1+1", "基因"]


def test_each_failure_has_its_exit_code_and_one_line(run, table, keyed_service, monkeypatch):
    for code, cause, *arguments in (
        (1, "no such column", "fit", table, "--label", "absent"),
        (2, "cv", "fit", table, "--cv", "many"),
        (2, "No such file", "fit", table.with_name("absent.csv")),
        (2, "cannot be used with", "features", "shared", "--top", 1, "--limit", 1),
        (2, "http://host:port", "models", "--url", "ftp://127.0.0.1"),
        (3, "`slabserve serve`", "models", "--url", f"127.0.0.1:{free_port()}"),
        (4, "no model 'nobody'", "features", "nobody"),
        (5, "SLABSERVE_API_KEY", "models", "--url", keyed_service.url),
    ):
        result = run(*arguments, code=code)
        assert cause in result.err
        assert (result.out, result.err.count("\n")) == ("", 1)
    monkeypatch.setenv("SLABSERVE_API_KEY", "full-key")
    assert run("models", "--url", keyed_service.url).out.startswith("id,")


def test_a_terminal_shows_progress_and_ctrl_c_cancels_the_job(service, table):
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    screen = bytearray()

    def shows_fitting():
        with suppress(BlockingIOError):
            screen.extend(os.read(ours, 2**16))
        return b"Fitting" in screen

    try:
        with service.holding_jobs():
            process = start(service, "fit", table, "--label", "outcome", stderr=theirs)
            try:
                until(shows_fitting)
            finally:
                process.send_signal(signal.SIGINT)
                code = process.wait(30)
    finally:
        os.close(ours)
        os.close(theirs)
    assert b"Uploading" in screen
    assert (code, service.get("/jobs")["jobs"][0]["status"]) == (130, "canceled")


def test_standard_input_is_read_and_a_closed_pipe_is_no_error(service, model):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with start(service, "predict", model, "-", **pipes) as process:
        assert len(rows(process.communicate(CSV)[0].decode())) == len(MATRIX)
    with start(service, "features", model, **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_stand_ins_are_named_beside_the_features_until_the_factor_is_given(run, tmp_path):
    random = np.random.default_rng(0)
    depth, own = random.normal(size=(1500, 1)), random.normal(size=(1500, 150))
    frame = pd.DataFrame(random.poisson(np.exp(2 + own + 0.4 * depth))).add_prefix("g")
    frame["sick"] = (own[:, 0] + 1.5 * depth[:, 0] > random.logistic(size=1500)) * 1
    frame.assign(pc=5 * depth).to_csv(tmp_path / "counts.csv", index=False)
    fit = ("fit", tmp_path / "counts.csv", "--label", "sick", "--transform", "log")
    run(*fit, "--ignore", "pc", "--name", "deep")
    listing = ("features", "deep", "--selected", "--format", "table")
    assert "may only stand in for the rows' totals" in run(*listing).err
    assert "Warning" not in run("features", "deep", "--format", "csv").err
    assert "stand in" not in run(*fit, "--always", "pc", "--name", "deep").err
    chosen = json.loads(run("features", "deep", "--selected", "--format", "json").out)
    assert {it["name"] for it in chosen["features"]} == {"g0", "pc"}
    assert "and in signed covariates" in " ".join("".join(run(*listing)).split())
