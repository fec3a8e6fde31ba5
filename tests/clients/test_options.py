"""The client's keywords and flags keep in step with the service's fields."""

import inspect
from dataclasses import fields
from typing import Literal, get_args, get_origin, get_type_hints

import pytest

import slabserve
from app.schemas import features, jobs, models, predictions
from slabserve import Client
from slabserve._client.options import FitOptions, TableOptions
from slabserve.cli import build_parser


def names(schema):
    return {field.alias or name for name, field in schema.model_fields.items()}


def keywords(method, *options):
    own = set(inspect.signature(method).parameters) - {"self", "model", "options"}
    return {name.removesuffix("_") for name in own.union(*(it.__annotations__ for it in options))}


def choices(hint):
    if get_origin(hint) is Literal:
        return set(get_args(hint))
    return set().union(*map(choices, get_args(hint)))


def test_every_field_is_a_keyword_and_no_keyword_is_unknown():
    own = {"progress", "idempotency_key"}
    assert keywords(Client.submit, FitOptions) - own == names(jobs.JobFields) | {*jobs.FILE_FIELDS}
    asked = names(predictions.PredictOptions) | {*predictions.FILE_FIELDS}
    assert keywords(Client.predict, TableOptions) == asked
    assert keywords(Client.select) == names(features.SelectionQuery)
    assert keywords(Client.features) == names(features.FeaturesQuery) - {"format"}


@pytest.mark.parametrize(("name", "field"), jobs.JobFields.model_fields.items())
def test_every_job_field_is_a_flag_that_takes_the_same_values(name, field):
    name = field.alias or name
    keyword = "lambda_" if name == "lambda" else name
    assert choices(get_type_hints(FitOptions)[keyword]) == choices(field.annotation)
    value = next(iter(choices(field.annotation)), "1")
    for flag in (f"--{name}", f"--{name.replace('_', '-')}"):
        if bool in (field.annotation, *get_args(field.annotation)):
            given, expected = [flag.replace("--", "--no-")], False
        elif get_origin(field.annotation) is tuple:
            given, expected = [flag, "a", flag, "b"], ["a", "b"]
        else:
            given, expected = [flag, value], value
        assert getattr(build_parser().parse_args(["fit", "table", *given]), keyword) == expected


@pytest.mark.parametrize(
    ("result", "schema"),
    [
        (slabserve.Job, jobs.Job),
        (slabserve.Model, models.Model),
        (slabserve.Feature, features.Feature),
        (slabserve.CredibleSet, features.CredibleSet),
        (slabserve.Category, features.Category),
        (slabserve.Selection, features.Selection),
        (slabserve.Prediction, predictions.Predictions),
    ],
)
def test_results_hold_the_fields_of_the_replies(result, schema):
    held = {field.name.removesuffix("_") for field in fields(result)}
    assert held - {"raw"} == names(schema) - {"bytes"}
