"""The RQ queue. It carries only job ids, at least once each; the job's record is the truth.

A spare ticket is harmless, because only one attempt can claim a job. A lost one is issued again.
"""

import secrets
from contextlib import suppress
from typing import Any

import redis
from rq import Queue
from rq.serializers import JSONSerializer

from core.store.database import Database
from core.store.server.faults import outages

_TASK = "worker.fit_job.perform"
_LOST_AFTER_SECONDS = 1  # a job is briefly without a ticket while it is created


def open_queue(connection: redis.Redis) -> Queue:
    return Queue("slabserve", connection=connection, serializer=JSONSerializer)


class Tickets:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._queue = open_queue(database.redis)

    def issue(self, job_id: str, *, at_front: bool = False) -> None:
        """Queue a stored job. If Redis fails now, `reissue_lost` makes up for it."""
        with suppress(redis.RedisError):
            self._queue.enqueue_call(
                _TASK,
                args=(job_id,),
                job_id=f"{job_id}_{secrets.token_hex(4)}",
                timeout=-1,  # the worker holds the time limit: a signal cannot end a kernel
                result_ttl=0,
                failure_ttl=60,
                at_front=at_front,
            )

    def reissue_lost(self) -> list[str]:
        waiting: list[Any] = self._database.run("waiting_jobs", _LOST_AFTER_SECONDS)
        if not waiting:
            return []
        with outages():
            ticketed = {ticket.partition("_")[0] for ticket in self._queue.get_job_ids()}
        lost = [job_id for job_id in map(bytes.decode, waiting) if job_id not in ticketed]
        for job_id in reversed(lost):
            self.issue(job_id, at_front=True)
        return lost
