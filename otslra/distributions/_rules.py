"""The former name of ``integration_rule`` with knots."""

from otslra.distributions._cubature import integration_rule as block_rule

__all__ = ["block_rule"]
