"""Every setting, with its unit and its reason. `max_queued` is read from SLABSERVE_MAX_QUEUED."""

import os
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import unquote, urlsplit

from pydantic import BeforeValidator, Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from core.runtime.sentinel_url import SentinelUrl, is_sentinel_url
from core.tables.options import Limits

PREFIX = "SLABSERVE_"


def _split(value: Any) -> Any:
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _place(text: str) -> str:
    if "://" not in text:
        return os.path.abspath(text)  # noqa: PTH100  (as users will spell it: links unresolved)
    if not re.fullmatch(r"s3://[\w.-]+(/.*)?", text):
        raise ValueError("give folders and s3://bucket/prefix, apart by commas")
    return text


Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0, le=1e10)]
Keys = Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_split)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, hide_input_in_errors=True
    )

    # Processes and stores
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000  # 0 takes any free port
    data_dir: Path = Path("slabserve-data")
    workers: Annotated[int, Field(ge=0)] = 2  # jobs at once; a lone job still uses every core
    api_processes: Count = 1
    redis_url: SecretStr = SecretStr("")  # empty: the embedded server
    datasets_url: str = ""  # a folder or s3://bucket/prefix; empty: within data_dir

    # Access
    api_keys: Keys = ()
    predict_keys: Keys = ()
    no_auth: bool = False  # allow a public address without keys
    allowed_hosts: Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)] = ()
    allowed_paths: Annotated[tuple[str, ...], NoDecode] = ()  # whose files a job may name

    # Limits
    max_upload_bytes: Count = 8 * 2**30  # room for 1,000 x 1,000,000 doubles
    max_predict_bytes: Count = 256 * 2**20  # parsed JSON takes many times its size
    max_predict_rows: Count = 1_000_000
    max_queued: Count = 1000
    max_decompressed_bytes: Count = Limits.decompressed_bytes
    max_rows: Count = Limits.rows
    max_columns: Count = Limits.columns
    max_cells: Count = Limits.cells
    max_levels: Count = Limits.levels
    min_free_bytes: Annotated[int, Field(ge=0)] | None = None  # None: see Scratch
    redis_memory_bytes: Count | Literal["auto"] | None = None  # None: leave the server's own limit
    model_cache_bytes: Count = 256 * 2**20  # of stored records, in each process

    # Jobs
    job_timeout_seconds: Seconds = 6 * 3600
    job_memory_bytes: Count | None = None  # None: four fifths of the machine's or container's
    max_attempts: Count = 3
    lease_seconds: Annotated[Seconds, Field(ge=1)] = 15  # a dead worker is noticed after this
    drain_seconds: Annotated[float, Field(ge=0, le=1e6)] = 5  # fits Docker's 10 s to stop

    # Clearing
    dataset_ttl_seconds: Seconds = 24 * 3600  # from the last job submitted on it
    job_ttl_seconds: Seconds = 7 * 24 * 3600  # from its end; its Idempotency-Key goes with it
    abandoned_seconds: Seconds = 3600  # for files that a killed process left half written

    # Logs
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"  # text on a terminal

    @field_validator("log_level", "log_format", mode="before")
    @classmethod
    def _any_case(cls, value: str) -> str:
        return value.lower()

    @field_validator("port", mode="before")
    @classmethod
    def _not_a_service_link(cls, port: Any) -> Any:
        """Kubernetes gives every pod SLABSERVE_PORT=tcp://... if a Service is named slabserve."""
        return cls.model_fields["port"].default if str(port).startswith("tcp://") else port

    @field_validator("redis_url")
    @classmethod
    def _check_redis_url(cls, url: SecretStr) -> SecretStr:
        text = url.get_secret_value()
        try:
            if is_sentinel_url(text):
                valid = bool(SentinelUrl.parse(text))
            else:
                parts = urlsplit(text)
                valid = parts.scheme in ("redis", "rediss", "unix") and parts.port != 0
        except ValueError:  # whose message may quote the password
            valid = False
        if url and not valid:
            raise ValueError(
                "give redis://host:port, rediss://host:port, unix:///path or "
                "redis+sentinel://host:port,host:port/name"
            )
        return url

    @field_validator("datasets_url")
    @classmethod
    def _check_datasets_url(cls, url: str) -> str:
        if "://" in url and not url.startswith("file:///"):
            parts = urlsplit(url)
            if parts.scheme != "s3" or not parts.netloc or "@" in parts.netloc:
                raise ValueError("give a folder, file:///folder or s3://bucket/prefix")
        return url

    @field_validator("allowed_paths", mode="before")
    @classmethod
    def _list_places(cls, places: Any) -> list[str]:
        """Apart by commas alone, since a folder's name may hold a space."""
        listed = [it.strip() for it in places.split(",")] if isinstance(places, str) else places
        return [_place(str(it)) for it in listed if it]

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.predict_keys)

    @property
    def datasets_folder(self) -> Path | None:
        """None if datasets are in a bucket."""
        if self.datasets_url.startswith("s3://"):
            return None
        if self.datasets_url.startswith("file://"):
            return Path(unquote(self.datasets_url.removeprefix("file://")))
        return Path(self.datasets_url) if self.datasets_url else self.data_dir / "datasets"

    @cached_property
    def limits(self) -> Limits:
        return Limits(
            decompressed_bytes=self.max_decompressed_bytes,
            rows=self.max_rows,
            columns=self.max_columns,
            cells=self.max_cells,
            levels=self.max_levels,
        )
