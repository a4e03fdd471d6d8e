"""Deterministic and stochastic simulation of scenarios."""
