"""The model as a scikit-learn estimator. It fits in this process, and needs no service."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import compress
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

try:
    from joblib import effective_n_jobs  # type: ignore[import-untyped]
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.feature_selection import SelectorMixin
    from sklearn.utils import Tags, check_array, check_consistent_length, check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "slabserve.sklearn needs scikit-learn 1.6 or later: install slabserve[sklearn]."
    ) from error

from slabserve import Client, Feature, Model, Prediction, Selection
from slabserve._embedded import parameters
from slabserve._embedded.boundary import InvalidValueError
from slabserve._embedded.model import LocalModel

__all__ = ["EXPECTED_FAILED_CHECKS", "SlabserveWarning", "SpikeSlabClassifier"]

# For the argument `expected_failed_checks` of scikit-learn's `check_estimator`.
EXPECTED_FAILED_CHECKS = dict.fromkeys(
    (
        "check_sample_weight_equivalence_on_dense_data",
        "check_sample_weight_equivalence_on_sparse_data",
    ),
    "The check gives `cv` a list of splits, where this takes a number of folds. It could not pass "
    "without that either: the posterior is sampled, so weighted and repeated rows agree within "
    "Monte Carlo error, and not to seven digits.",
)
_COLUMN_FIELDS = ("ignore", "keep", "categorical", "always", "offset", "subject")


class SlabserveWarning(UserWarning):
    """What the service would list under `warnings`."""


class SpikeSlabClassifier(SelectorMixin, ClassifierMixin, parameters.Parameters, BaseEstimator):  # type: ignore[misc]
    """Spike-and-slab logistic regression: a classifier of two classes, and a feature selector.

    Parameters
    ----------
    method, lambda_, cv, seed, always, categorical, missing, ...
        The fields of a job, as `slabserve fit --help` lists them, with the same defaults. The
        field `transform` is `column_transform` here. A column is given by name or by position.
    threshold, fdr, top
        One rule for `get_support` and `transform`. By default, a probability of 0.5 or more; or
        under `horseshoe`, a 95% interval that leaves out 0.
    random_state
        Takes the place of `seed`, if given.
    n_jobs
        Threads for one fit. The results do not depend on it.

    Attributes
    ----------
    feature_names_
        The columns of X in order, with a categorical column's indicators, and any trend, in its
        place. The next two attributes follow it, and hold 0 for a column that was left out.
    inclusion_probabilities_
        Each feature's probability of mattering. Under `em`, that of the slab given the mode. None
        under `horseshoe`, whose `features()` give the probability of each effect's sign.
    coef_, intercept_
        Posterior means, or under `em` the mode, on the log odds of `classes_[1]`. Shapes
        (1, features) and (1,).
    credible_sets_
        The 95% credible sets, as a list of `slabserve.CredibleSet`.
    summary_
        What the service says of a model: `converged`, `cv`, `warnings`, `notes` and more.
    classes_, n_features_in_, feature_names_in_, n_iter_
        As usual.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """X is an array, a sparse matrix, or a pandas or polars frame. NaN is a missing cell."""
        from slabserve._embedded.fitting import fit_model, usual_positive

        self.__dict__.pop(
            "_model", None
        )  # so that a refused fit leaves no earlier one half in place
        X = self._checked(X, reset=True)
        y = column_or_1d(_required(y), warn=True)
        sample_weight = None if sample_weight is None else _weights(sample_weight)
        check_consistent_length(X, y, sample_weight)
        classes = _two_classes(y)
        names = _column_names(X)
        options = self._job_fields(names)
        named = np.array(() if self.positive is None else self.positive, object).ravel().tolist()
        if len(named) > 1 or (named and named[0] not in classes.tolist()):
            detail = f"`positive` is {self.positive!r}, but the classes are {classes.tolist()}."
            raise InvalidValueError("positive_not_found", detail)
        options["positive"] = named[0] if named else classes[usual_positive(classes.tolist())]
        threads = effective_n_jobs(self.n_jobs or 1)
        model = fit_model(X, y, sample_weight, options, threads)
        if len(model.schema.columns) + len(model.schema.unused) != len(names):
            detail = "A column of X holds lists. Give each of their values a column of its own."
            raise InvalidValueError("invalid_data", detail)
        used = np.delete(np.arange(len(names)), model.schema.unused)
        self._adopt(model, classes, options["positive"], names, used)
        _warn(model.summary["warnings"], 3)
        return self

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """A column for each of `classes_`. The probabilities average over the posterior."""
        chances = np.array(self._prediction(X).probabilities)
        return np.column_stack([1 - chances, chances][:: self._sign])

    def predict(self, X: Any) -> NDArray[Any]:
        is_positive = np.array(self._prediction(X).probabilities) >= 0.5
        return np.asarray(self.classes_[:: self._sign][is_positive.astype(int)])

    def predict_interval(self, X: Any, level: float = 0.95) -> NDArray[np.float64]:
        """For each row, the two ends of a credible interval for the probability of classes_[1]."""
        result = self._prediction(X, interval=level)
        ends = np.array([result.lower, result.upper]).T
        return ends if self._sign > 0 else 1 - ends[:, ::-1]

    def transform(self, X: Any) -> Any:
        """The selected columns: an array, or a frame if some of them are not numbers."""
        if not hasattr(X, "columns") or not self.get_support().any():
            return super().transform(X)
        # Selected first, since the other columns need have no type in common with these.
        names = list(self._checked(X, reset=False).columns)
        wanted = (
            self.get_feature_names_out() if self._by_name else compress(names, self.get_support())
        )
        selected = X[list(wanted)]
        try:
            return check_array(selected, ensure_all_finite=False)
        except (ValueError, TypeError):
            return selected

    def features(self, **query: Any) -> list[Feature]:
        """As `Client.features`: effects and intervals, on the log odds of the positive class."""
        return self._fitted().features(**query)

    def select(self, **query: Any) -> Selection:
        """As `Client.select`."""
        return self._fitted().select(**query)

    def plot(
        self, kind: Literal["inclusion", "roc", "calibration"] = "inclusion", *, ax: Any = None
    ) -> Any:
        """Draw one of the report's plots, and return its axes. The last two need `cv`."""
        return self._fitted().plot(kind, ax)

    def publish(self, client: Client | str | None = None, *, name: str | None = None) -> Model:
        """Store the model in a service, which is given as a client or as its address."""
        with _connected(client) as service:
            return service.import_model(self.export(), name=name)

    def export(self, path: str | os.PathLike[str] | None = None) -> bytes:
        """The model in the export format, which every later release opens, unlike a pickle."""
        content = self._fitted().export
        if path is not None:
            Path(path).expanduser().write_bytes(content)
        return content

    @classmethod
    def from_service(cls, model: Model | str, client: Client | str | None = None) -> Self:
        """A fitted estimator from a served model: a `Model`, an id, a name or "name:3"."""
        with _connected(client) as service:
            return cls.from_export(service.export_model(model))

    @classmethod
    def from_export(cls, export: bytes | str | os.PathLike[str]) -> Self:
        """A fitted estimator from an export, or its path. It matches a frame's columns by name."""
        model = LocalModel(
            export if isinstance(export, bytes) else Path(export).expanduser().read_bytes()
        )
        schema = model.schema
        self = cls(**parameters.of_model(model.summary["options"], schema))
        names = list(schema.input_names)
        self.n_features_in_ = len(names)
        if schema.named:
            self.feature_names_in_ = np.array(names, object)
        classes = np.array(schema.classes)
        self._adopt(model, np.sort(classes), classes[1], names, np.arange(len(schema.columns)))
        self._by_name = schema.named
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _repr_html_inner(self) -> str:
        """scikit-learn's diagram, and below it what was found."""
        findings = self._model.html() if self.__sklearn_is_fitted__() else ""
        return str(super()._repr_html_inner()) + findings

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle: dict[str, str] = super()._repr_mimebundle_(**options)
        return bundle | {"text/html": self._repr_html_inner()} if "text/html" in bundle else bundle

    def _get_support_mask(self) -> NDArray[np.bool_]:
        chosen = self.select(threshold=self.threshold, fdr=self.fdr, top=self.top)
        mask = np.zeros(self.n_features_in_, bool)
        mask[self._columns[[it.index for it in chosen.features]]] = True
        if self.fdr is None and self.top is None:  # levels may share their column's probability
            schema, least = self._model.schema, 0.5 if self.threshold is None else self.threshold
            firsts = {schema.columns[j]: schema.starts[j] for j in schema.levels}
            passing = [
                firsts[it.name] for it in chosen.columns if it.inclusion_probability >= least
            ]
            mask[self._columns[passing]] = True
        return mask

    def _adopt(
        self,
        model: LocalModel,
        classes: NDArray[Any],
        positive: Any,
        names: list[str],
        used: NDArray[np.int64],
    ) -> None:
        """`used` has the place among `names` of each column that the model has."""
        posterior, counts = model.posterior, np.diff(model.schema.starts)
        widths = np.ones(len(names), np.int64)
        widths[used] = counts
        owners = np.repeat(np.arange(len(names)), widths)
        is_feature = np.isin(owners, used)
        self._model, self._columns, self._by_name = model, owners[is_feature], False
        self._sign = 1 if positive == classes[1] else -1  # -1 where the positive class sorts first
        self.feature_names_ = np.array(names, object)[owners]
        self.feature_names_[is_feature] = list(model.schema.feature_names)
        chances = np.zeros(len(owners))
        chances[is_feature] = posterior.inclusion
        self.inclusion_probabilities_ = chances if posterior.traits.has_probabilities else None
        self.coef_ = np.zeros((1, len(owners)))
        self.coef_[0, is_feature] = self._sign * posterior.mean
        self.intercept_ = np.array([self._sign * posterior.intercept])
        self.credible_sets_ = model.select(top=1).credible_sets
        self.classes_ = classes
        self.summary_ = model.summary
        self.n_iter_ = model.summary["iterations"]

    def _job_fields(self, names: list[str]) -> dict[str, Any]:
        def named(column: Any) -> Any:
            if isinstance(column, Iterable) and not isinstance(column, str):
                return list(map(named, column))
            if not isinstance(column, Integral | np.bool_):
                return column
            if isinstance(column, bool | np.bool_) or not -len(names) <= int(column) < len(names):
                detail = f"{column} is not the position of one of the {len(names):,} columns."
                raise InvalidValueError("column_not_found", detail)
            return names[int(column)]

        given = parameters.job_fields(self.get_params())
        given |= {name: named(given[name]) for name in _COLUMN_FIELDS if name in given}
        if isinstance(self.random_state, Integral):
            given["seed"] = self.random_state
        elif self.random_state is not None:
            given["seed"] = check_random_state(self.random_state).randint(2**31)
        return given

    def _checked(self, X: Any, *, reset: bool) -> Any:
        """A frame stays as it is, with its words and categories, for the service's reader."""
        if not hasattr(X, "columns"):
            return validate_data(
                self, X, reset=reset, accept_sparse=["csr", "csc"], ensure_all_finite="allow-nan"
            )
        if reset or not self._by_name:
            validate_data(self, X, reset=reset, skip_check_array=True)
        return X

    def _fitted(self) -> LocalModel:
        check_is_fitted(self)
        return self._model

    def _prediction(self, X: Any, **query: Any) -> Prediction:
        result = self._fitted().predict(self._checked(X, reset=False), **query)
        _warn(result.warnings, 4)
        return result


def _required(y: Any) -> Any:
    if y is None:
        detail = "SpikeSlabClassifier requires y to be passed, but the target y is None."
        raise InvalidValueError("no_labels", detail)
    return y


def _weights(given: Any) -> NDArray[np.float64]:
    weights: NDArray[np.float64] = column_or_1d(
        check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    )
    if weights.min() < 0 or not weights.any():
        detail = "No weight may be negative, and not all may be zero."
        raise InvalidValueError("invalid_weights", detail)
    return weights


def _two_classes(y: NDArray[Any]) -> NDArray[Any]:
    check_array(y, ensure_2d=False, dtype=None, input_name="y")
    check_classification_targets(y)
    classes: NDArray[Any] = np.unique(y)
    if len(classes) == 1:
        raise InvalidValueError("one_class", "y has only one class, and a fit needs two.")
    if len(classes) > 2:
        raise InvalidValueError(
            "too_many_classes",
            f"Only binary classification is supported, and y has {len(classes):,} classes. Recode "
            "them into two, or use OneVsRestClassifier.",
        )
    return classes


def _column_names(X: Any) -> list[str]:
    if hasattr(X, "columns"):
        return [str(name) for name in X.columns]
    return [f"x{j}" for j in range(X.shape[1])]


def _warn(messages: list[str], level: int) -> None:
    for message in messages:
        warnings.warn(parameters.reworded(message), SlabserveWarning, stacklevel=level)


@contextmanager
def _connected(client: Client | str | None) -> Iterator[Client]:
    if isinstance(client, Client):
        yield client
    else:
        with Client(client) as own:
            yield own
