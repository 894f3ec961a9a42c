"""The HTTP API, from Python."""

from capsettle.client.client import Client

__all__ = ["Client"]
