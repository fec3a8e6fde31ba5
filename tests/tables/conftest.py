import io
from itertools import count

import numpy as np
import pytest

from core.errors import SlabserveError
from core.tables.options import FormatOptions, Limits, ReadOptions
from core.tables.predicting.files import read_prediction
from core.tables.schema import Schema
from core.tables.study.training import read_training


class Files:
    """Reads text, bytes or arrays as uploads, whose file names say nothing about them."""

    def __init__(self, folder):
        self._paths = (folder / f"upload{i}" for i in count())

    def save(self, content):
        if content is None:
            return None
        if isinstance(content, np.ndarray):
            stream = io.BytesIO()
            np.save(stream, content)
            content = stream.getvalue()
        path = next(self._paths)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def upload(self, data):
        """A dict is a set of files, by their names."""
        if isinstance(data, dict):
            return [(name, self.save(content)) for name, content in data.items()]
        return self.save(data)

    def fit(self, data, labels=None, prior_weights=None, limits=None, covariates=None, **options):
        return read_training(
            self.upload(data),
            ReadOptions(**options),
            limits or Limits(),
            labels=self.save(labels),
            covariates=self.save(covariates),
            prior_weights=self.save(prior_weights),
        )

    def predict(self, data, schema, absent="error", limits=None, covariates=None, **options):
        upload, form, limits = self.upload(data), FormatOptions(**options), limits or Limits()
        schema = Schema.from_json(schema.to_json())
        return read_prediction(
            upload, schema, form, limits, absent=absent, covariates=self.save(covariates)
        )

    def refusal(self, *arguments, **options):
        with pytest.raises(SlabserveError) as caught:
            self.fit(*arguments, **options)
        return caught.value


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return Files(tmp_path_factory.mktemp("uploads"))
