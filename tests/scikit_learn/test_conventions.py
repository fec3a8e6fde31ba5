"""The estimator behaves as scikit-learn and its users expect."""

import pickle
import subprocess
import sys
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from slabserve import InvalidInputError
from slabserve.sklearn import EXPECTED_FAILED_CHECKS, SlabserveWarning, SpikeSlabClassifier
from tests.harness.service import clean_environment
from tests.harness.tables import LABELS, MATRIX

FRAME = pd.DataFrame(MATRIX).add_prefix("g")


@pytest.mark.filterwarnings("ignore::UserWarning")  # the checks' data is tiny, and separable
def test_it_passes_scikit_learns_checks_but_for_those_declared():
    results = estimator_checks.check_estimator(SpikeSlabClassifier(), on_fail=None)
    failed = {it["check_name"]: it["exception"] for it in results if it["status"] == "failed"}
    assert failed.keys() == EXPECTED_FAILED_CHECKS.keys(), failed
    for check in (
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
    ):
        check("SpikeSlabClassifier", SpikeSlabClassifier())


def test_weighted_rows_agree_with_repeated_ones_within_monte_carlo_error():
    counts = np.arange(len(LABELS)) % 3
    weighted = SpikeSlabClassifier().fit(MATRIX, LABELS, counts)
    with pytest.warns(SlabserveWarning, match="copies"):
        repeated = SpikeSlabClassifier().fit(MATRIX.repeat(counts, 0), LABELS.repeat(counts))
    assert weighted.predict_proba(MATRIX) == pytest.approx(repeated.predict_proba(MATRIX), abs=0.05)
    assert weighted.coef_ == pytest.approx(repeated.coef_, abs=0.15)


def test_it_is_a_pipelines_classifier_or_its_selector():
    last = make_pipeline(StandardScaler(), SpikeSlabClassifier()).fit(FRAME, LABELS)
    first = make_pipeline(SpikeSlabClassifier(), LogisticRegression()).fit(FRAME, LABELS)
    assert min(last.score(FRAME, LABELS), first.score(FRAME, LABELS)) > 0.8
    assert first[0].get_feature_names_out().tolist() == ["g0", "g1"]
    dated = FRAME.assign(when=pd.date_range("2020", periods=len(FRAME)))
    with pytest.warns(SlabserveWarning, match="dates"):
        assert np.array_equal(clone(first[0]).fit_transform(dated, LABELS), MATRIX[:, :2])
    assert first[0].set_params(top=5).transform(FRAME).shape == (len(FRAME), 5)


@pytest.mark.parametrize(("ordered", "trend"), [("trend", ["site:trend"]), ("levels", [])])
def test_results_line_up_with_a_frames_columns_whatever_became_of_them(ordered, trend):
    frame = FRAME[["g0"]].assign(site=pd.cut(FRAME["g1"], 3, labels=["a", "b", "c"]))
    frame.insert(0, "sample_id", [f"s{i}" for i in range(len(frame))])
    with pytest.warns(SlabserveWarning, match="sample_id") as caught:
        fitted = SpikeSlabClassifier(ordered=ordered).fit(frame, LABELS)
    assert caught[0].filename == __file__
    chances = dict(zip(fitted.feature_names_, fitted.inclusion_probabilities_, strict=True))
    assert list(chances) == ["sample_id", "g0", "site=a", "site=b", "site=c", *trend]
    assert chances == {"sample_id": 0} | {
        it.name: it.inclusion_probability for it in fitted.features()
    }
    assert fitted.coef_[0, 0] == 0 < fitted.coef_[0, 1]
    assert list(
        fitted.set_params(threshold=0.5).set_output(transform="pandas").transform(frame)
    ) == ["g0", "site"]
    with pytest.warns(
        SlabserveWarning,
    ) as caught:
        fitted.predict(frame.assign(site="d"))
    assert ("not seen" in str(caught[0].message), caught[0].filename) == (True, __file__)


def test_all_refers_to_the_second_class_although_the_positive_one_sorts_first():
    words = np.array(["control", "case"])[LABELS]
    plain, turned = (SpikeSlabClassifier().fit(MATRIX, y) for y in (LABELS, words))
    assert turned.classes_.tolist() == turned.summary_["classes"][::-1] == ["case", "control"]
    assert np.array_equal(turned.coef_, -plain.coef_)
    assert turned.intercept_ == -plain.intercept_
    assert np.array_equal(turned.predict_proba(MATRIX), plain.predict_proba(MATRIX)[:, ::-1])
    assert np.array_equal(turned.predict(MATRIX) == "case", plain.predict(MATRIX))
    assert get_scorer("roc_auc")(turned, MATRIX, words) > 0.9
    (lower, upper), chances = turned.predict_interval(MATRIX).T, turned.predict_proba(MATRIX)[:, 1]
    assert ((lower <= chances) & (chances <= upper) & (lower < upper)).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "best"}, "method"),
        ({"lambda_": -1}, "lambda"),
        ({"always": [12]}, "not the position"),
        ({"always": np.arange(12) == 3}, "not the position"),
        ({"ignore": "absent"}, "no such column"),
        ({"positive": 2}, r"the classes are \[0, 1\]"),
    ],
)
def test_a_refusal_is_a_value_error_and_leaves_no_earlier_fit_behind(options, cause):
    estimator = SpikeSlabClassifier().fit(FRAME, LABELS).set_params(**options)
    with pytest.raises(ValueError, match=cause) as refused:
        estimator.fit(FRAME, LABELS)
    assert isinstance(pickle.loads(pickle.dumps(refused.value)), InvalidInputError)
    with pytest.raises(NotFittedError):
        estimator.predict(FRAME)


def test_a_notebook_shows_the_findings_and_draws_the_plots():
    estimator = SpikeSlabClassifier(cv=2).fit(FRAME.rename(columns={"g0": "<i>$a^$"}), LABELS)
    for shown in (estimator._repr_html_(), estimator._repr_mimebundle_()["text/html"]):
        assert shown.count("2 of 12 features") == 1
        assert "&lt;i&gt;$a^$" in shown
        assert "<i>$" not in shown
    assert "What was found" not in clone(estimator)._repr_html_()
    pyplot.switch_backend("agg")
    axes = estimator.plot()
    axes.figure.canvas.draw()
    assert {it.get_text() for it in axes.texts} == {"<i>$a^$", "g1"}
    assert estimator.plot("roc", ax=pyplot.subplots()[1]).get_xlabel() == "False positive rate"
    pyplot.close("all")


def test_its_kernels_are_cached_apart_from_the_services():
    """A cached kernel imports the module that it was compiled in, by name."""
    names = (
        "core.inference.compiled.compiler",
        "slabserve._embedded.core.inference.compiled.compiler",
    )
    assert len({import_module(name).DIGEST for name in names}) == 2


_PROGRAM = """
import sys
import core  # before ours
from slabserve.sklearn import SpikeSlabClassifier
import joblib, numpy as np
from sklearn.model_selection import cross_validate

X, y = np.load("X.npy"), np.load("y.npy")
fitted = SpikeSlabClassifier().fit(X, y)
assert np.allclose(fitted.coef_, np.load("coef.npy"), atol=1e-6)
assert "What was found" in fitted._repr_html_()
sys.path.insert(0, "late")
import app, worker  # and after
assert (core.OWN, app.OWN, worker.OWN) == (True, True, True)
assert not [name for name in sys.modules if name.startswith(("core.", "app.", "worker."))]

found = cross_validate(fitted, X, y, cv=2, n_jobs=2, return_estimator=True, error_score="raise")
assert min(found["test_score"]) > 0.7 and found["estimator"][0].score(X, y) > 0.7
joblib.dump(fitted, "fitted.joblib")
assert (joblib.load("fitted.joblib").predict_proba(X) == fitted.predict_proba(X)).all()
"""


def test_it_works_in_a_program_with_its_own_core_app_and_worker(tmp_path):
    for name in ("core/__init__.py", "late/app.py", "late/worker.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("OWN = True")
    (tmp_path / "main.py").write_text(_PROGRAM)
    np.save(tmp_path / "X.npy", MATRIX)
    np.save(tmp_path / "y.npy", LABELS)
    np.save(tmp_path / "coef.npy", SpikeSlabClassifier().fit(MATRIX, LABELS).coef_)
    command = [sys.executable, "main.py"]
    done = subprocess.run(
        command, cwd=tmp_path, env=clean_environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "compiling" not in done.stderr  # the kernels came from the cache
