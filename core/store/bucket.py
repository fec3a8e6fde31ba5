"""Uploads in S3-compatible storage. Credentials and endpoint come from the usual AWS settings."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging import WARNING
from pathlib import Path
from urllib.parse import urlsplit

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from core.errors import UnavailableError
from core.runtime.logs import log_seldom
from core.store.files import file_missing
from core.store.scratch import disk_faults

_CONFIG = Config(
    connect_timeout=5, read_timeout=30, retries={"mode": "standard", "max_attempts": 2}
)
_AMAZON = re.compile(r"\.(amazonaws\.com(\.cn)?|aws)$")


class Bucket:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        self._bucket = parts.netloc
        self._prefix = f"{parts.path.strip('/')}/".lstrip("/")
        self._client = boto3.client("s3", config=_CONFIG)
        if not _AMAZON.search(urlsplit(self._client.meta.endpoint_url).hostname or ""):
            self._client = boto3.client("s3", config=_CONFIG.merge(_plain_checksums()))

    def put(self, upload: str, directory: Path) -> None:
        with _outages():
            for path in directory.iterdir():
                self._client.upload_file(str(path), self._bucket, self._key(upload, path.name))

    def fetch(self, upload: str, part: str, directory: Path) -> Path:
        path = directory / part
        with disk_faults(), _outages():
            directory.mkdir(parents=True, exist_ok=True)
            try:
                self._client.download_file(self._bucket, self._key(upload, part), str(path))
            except ClientError as error:
                if error.response["Error"]["Code"] in ("404", "NoSuchKey"):
                    raise file_missing(upload) from None
                raise
        return path

    def delete(self, upload: str) -> None:
        where = {"Bucket": self._bucket, "Prefix": self._key(upload, "")}
        with _outages():
            for entry in self._client.list_objects_v2(**where).get("Contents", []):
                self._client.delete_object(Bucket=self._bucket, Key=entry["Key"])
            with suppress(ClientError):  # needs a permission that the service can do without
                for entry in self._client.list_multipart_uploads(**where).get("Uploads", []):
                    self._client.abort_multipart_upload(
                        Bucket=self._bucket, Key=entry["Key"], UploadId=entry["UploadId"]
                    )

    def check(self) -> None:
        with _outages():
            self._client.list_objects_v2(Bucket=self._bucket, Prefix=self._prefix, MaxKeys=1)

    def _key(self, upload: str, part: str) -> str:
        return f"{self._prefix}{upload}/{part}"


def _plain_checksums() -> Config:
    """Some compatible stores refuse the checksums that boto3 adds. Its own variables still win."""
    names = ("request_checksum_calculation", "response_checksum_validation")
    return Config(
        **{name: os.environ.get(f"AWS_{name.upper()}", "when_required") for name in names}
    )


@contextmanager
def _outages() -> Iterator[None]:
    try:
        yield
    except (Boto3Error, BotoCoreError, ClientError) as error:
        # A failed upload wraps the store's reply in an error of its own.
        replies = [it for it in (error, error.__context__) if isinstance(it, ClientError)]
        code = replies[0].response["Error"]["Code"] if replies else type(error).__name__
        detail = f"The dataset bucket is not available ({code}). Try again shortly."
        log_seldom(WARNING, detail, cause=str(error))
        raise UnavailableError("store_unavailable", detail) from error
