"""What routes work with."""

from collections.abc import Callable
from dataclasses import dataclass

from fastapi import Request

from app.serving.runner import ModelRunner
from core.runtime.settings import Settings
from core.store.store import Store


@dataclass(frozen=True)
class Services:
    settings: Settings
    store: Store  # blocks: call it from a `def` route, or through run_in_threadpool
    runner: ModelRunner
    is_starting: Callable[[], bool]
    is_stopping: Callable[[], bool]


def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services
