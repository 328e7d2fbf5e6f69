"""The former home of ``probes``."""

from otslra.distributions._cubature import probes

__all__ = ["probes"]
