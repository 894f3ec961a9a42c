"""Failures that are not the input's fault."""


class OperatingError(Exception):
    """Something could not be started or reached. The message says what, and what to do about it."""
