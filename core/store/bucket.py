"""S3-compatible storage. Credentials and endpoint come from the usual AWS settings."""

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
from core.store.downloads import Downloads
from core.store.files import file_missing

_CONFIG = Config(
    connect_timeout=5, read_timeout=30, retries={"mode": "standard", "max_attempts": 2}
)
_AMAZON = re.compile(r"\.(amazonaws\.com(\.cn)?|aws)$")


class Bucket:
    def __init__(self, name: str) -> None:
        self.name = name
        self.client = boto3.client("s3", config=_CONFIG)
        if not _AMAZON.search(urlsplit(self.client.meta.endpoint_url).hostname or ""):
            self.client = boto3.client("s3", config=_CONFIG.merge(_plain_checksums()))

    def find(self, key: str) -> tuple[int, str] | None:
        """An object's size and ETag. Without leave to list, S3 answers 403 for one that is gone."""
        with _outages():
            try:
                head = self.client.head_object(Bucket=self.name, Key=key)
            except ClientError as error:
                if error.response["Error"]["Code"] in ("400", "403", "404", "NoSuchKey"):
                    log_seldom(WARNING, "An object cannot be read.", cause=str(error))
                    return None
                raise
        return head["ContentLength"], head["ETag"]

    def download(self, key: str, path: Path) -> None:
        with _outages():
            self.client.download_file(self.name, key, str(path))


class BucketFiles:
    """The uploads under a prefix."""

    def __init__(self, url: str, downloads: Downloads) -> None:
        parts = urlsplit(url)
        self._bucket = Bucket(parts.netloc)
        self._prefix = f"{parts.path.strip('/')}/".lstrip("/")
        self._downloads = downloads

    def put(self, upload: str, directory: Path) -> None:
        client, name = self._bucket.client, self._bucket.name
        with _outages():
            for path in directory.iterdir():
                client.upload_file(str(path), name, self._key(upload, path.name))

    def fetch(self, upload: str, part: str, directory: Path) -> Path:
        key, path = self._key(upload, part), directory / part
        if not (found := self._bucket.find(key)):
            self.check()  # a refusal of the whole bucket is an outage, which may pass
            raise file_missing(upload)
        self._downloads.fetch(upload, path, found[0], lambda: self._bucket.download(key, path))
        return path

    def derived(self, upload: str) -> Path:
        return self._downloads.derived(upload)

    def delete(self, upload: str) -> None:
        client, name = self._bucket.client, self._bucket.name
        where = {"Bucket": name, "Prefix": self._key(upload, "")}
        with _outages():
            for entry in client.list_objects_v2(**where).get("Contents", []):
                client.delete_object(Bucket=name, Key=entry["Key"])
            with suppress(ClientError):  # needs a permission that the service can do without
                for entry in client.list_multipart_uploads(**where).get("Uploads", []):
                    client.abort_multipart_upload(
                        Bucket=name, Key=entry["Key"], UploadId=entry["UploadId"]
                    )

    def check(self) -> None:
        client, name = self._bucket.client, self._bucket.name
        with _outages():
            client.list_objects_v2(Bucket=name, Prefix=self._prefix, MaxKeys=1)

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
        detail = f"The bucket is not available ({code}). Try again shortly."
        log_seldom(WARNING, detail, cause=str(error))
        raise UnavailableError("store_unavailable", detail) from error
