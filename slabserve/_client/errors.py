"""What the client raises."""

from slabserve._client.results import Job


class SlabserveError(Exception):
    """`code` is stable, for programs; `detail` names the cause and the remedy, for people.

    `status` is the HTTP status, if a reply was the error. `job` is the job that was being waited
    for, if any.
    """

    def __init__(
        self, code: str, detail: str, status: int | None = None, job: Job | None = None
    ) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail
        self.status = status
        self.job = job

    def __str__(self) -> str:
        return self.detail


class InvalidInputError(SlabserveError):
    """An option or the data was refused, or is past a limit."""


class NotFoundError(SlabserveError):
    """There is no such job, dataset or model."""


class AccessError(SlabserveError):
    """The key is absent or wrong, or may not do this."""


class UnavailableError(SlabserveError):
    """The service did not answer or was too busy, even after retries."""


class JobFailedError(SlabserveError):
    """The job failed or was canceled. Most often the cause lies in the file's content."""


class WaitTimeoutError(SlabserveError):
    """The job has not ended yet. It goes on, and `job` can be waited for again."""
