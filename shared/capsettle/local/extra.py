"""The packages of the `local` extra."""

from importlib.util import find_spec
from pathlib import Path

from capsettle.runtime.errors import OperatingError


def package_folder(name: str) -> Path:
    """Where a package is installed, without paying for its import."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise OperatingError(
            f"The local stack needs the `local` extra, and its package {name} is not installed. "
            "Install capsettle again with the extra: pip install '.[local]' in a checkout."
        )
    return Path(spec.origin).parent
