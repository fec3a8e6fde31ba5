"""Values that the examples in the OpenAPI document share."""

from typing import Any

from pydantic import ConfigDict

JOB_ID, DATASET_ID, MODEL_ID = (f"{kind}-3f9c1b7e5a20d4c86e11" for kind in ("job", "data", "model"))
WHEN = "2026-01-15T09:30:00Z"


def example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})
