"""Failures that are not the input's fault."""


class OperatingError(Exception):
    """Something could not be started or reached. The message says what, and what to do about it."""


class BlockedError(Exception):
    """A calculation cannot give a right answer until someone supplies what the message names."""


class RefusedError(Exception):
    """A request that is answered with a problem (RFC 9457) rather than carried out."""

    def __init__(self, status: int, detail: str, *, retry_after_s: int | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.retry_after_s = retry_after_s
