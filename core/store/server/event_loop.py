"""Short questions to Redis from an event loop."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import redis

from core.store.server.connection import TIMEOUT_SECONDS, connect
from core.store.server.faults import outages


class LoopConnection:
    """One question at a time, which like its answer must be short enough to pass in one piece.

    Only connecting, which may have to find the primary, goes to a thread: a thread for every
    question would cost as much as a prediction.
    """

    def __init__(self, url: str) -> None:
        self._connection: Any = connect(url).connection_pool.make_connection()
        self._thread = ThreadPoolExecutor(1)

    async def ask(self, *command: str) -> Any:
        with outages():
            try:
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    try:
                        return await self._ask(command)
                    except redis.ConnectionError:  # perhaps only an idle connection, since closed
                        return await self._ask(command)
            except TimeoutError:
                raise redis.TimeoutError("Timeout waiting for a reply") from None

    def close(self) -> None:
        self._thread.submit(self._connection.disconnect)
        self._thread.shutdown(wait=False)

    async def _ask(self, command: tuple[str, ...]) -> Any:
        connection, loop = self._connection, asyncio.get_running_loop()
        if not connection.is_fresh():
            await loop.run_in_executor(self._thread, connection.connect)
        connection.send_command(*command, check_health=False)
        answered, descriptor = asyncio.Event(), connection.fileno()
        loop.add_reader(descriptor, answered.set)
        try:
            try:
                await answered.wait()
            finally:
                loop.remove_reader(descriptor)
        except asyncio.CancelledError:
            connection.disconnect()  # or the next question would get this one's answer
            raise
        return connection.read_response()
