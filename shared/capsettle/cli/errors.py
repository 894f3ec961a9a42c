"""Errors that the command reports as bad input, with exit code 2."""

from collections.abc import Iterator
from contextlib import contextmanager

from capsettle.contracts.findings import Finding, InputError


def bad_option(message: str) -> InputError:
    return InputError([Finding(code="bad_option", message=message)])


def refusal(message: str) -> InputError:
    return InputError([Finding(code="refused", message=message)])


@contextmanager
def calculation_errors_as_bad_input() -> Iterator[None]:
    """Report a missing parameter, or a figure that overflows, as a fault in the case."""
    from polars.exceptions import PolarsError

    from capsettle.rules.parameters import MissingParameterError

    try:
        yield
    except MissingParameterError as error:
        problem = Finding(
            code="missing_parameter", message=str(error), file="parameters.csv", column=error.name
        )
        raise InputError([problem]) from None
    except PolarsError as error:
        if "overflow" not in str(error):
            raise
        message = "a result has more than 14 digits, so some kW, MW, factor or price is in the wrong unit"
        raise InputError([Finding(code="too_large", message=message)]) from None
