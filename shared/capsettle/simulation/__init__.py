"""An invented emergency, of any size, written as a case folder."""

from capsettle.simulation.folder import simulate
from capsettle.simulation.plan import Plan

__all__ = ["Plan", "simulate"]
