"""Spike-and-slab logistic regression as a REST service, and its Python client.

The names in `__all__` are the whole public interface. Every submodule is internal.
"""

from slabserve._client.api import Client
from slabserve._client.comparing import ComparedFeature, Comparison
from slabserve._client.errors import (
    AccessError,
    InvalidInputError,
    JobFailedError,
    NotFoundError,
    SlabserveError,
    UnavailableError,
    WaitTimeoutError,
)
from slabserve._client.results import (
    Category,
    CredibleSet,
    Feature,
    Job,
    Model,
    Prediction,
    Selection,
)

__all__ = [
    "AccessError",
    "Category",
    "Client",
    "ComparedFeature",
    "Comparison",
    "CredibleSet",
    "Feature",
    "InvalidInputError",
    "Job",
    "JobFailedError",
    "Model",
    "NotFoundError",
    "Prediction",
    "Selection",
    "SlabserveError",
    "UnavailableError",
    "WaitTimeoutError",
]

for _name in __all__:  # so that tracebacks and serialised results name no internal module
    globals()[_name].__module__ = __name__
