"""An invented emergency, of any size, written as a case folder."""

from capsettle.simulation.plan import Plan
from capsettle.simulation.writer import simulate

__all__ = ["Plan", "simulate"]
