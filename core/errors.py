"""The errors that users are told about. Each has a stable code and a detail naming the remedy."""


class SlabserveError(Exception):
    """A refusal or failure whose `detail` is safe and useful to show to the caller."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


class InvalidInputError(SlabserveError):
    """An option, a file or a request body cannot be used as it is."""


class TooLargeError(SlabserveError):
    """The input is past a stated limit."""


class NotFoundError(SlabserveError):
    """No job, dataset or model has that id or name."""


class ConflictError(SlabserveError):
    """The request contradicts what is already stored."""


class BusyError(SlabserveError):
    """Too much work is waiting; the same request can succeed later."""


class UnavailableError(SlabserveError):
    """A store is unreachable or full; the same request can succeed later."""
