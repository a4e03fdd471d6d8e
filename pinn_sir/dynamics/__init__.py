"""Compartment models, RK4, stochastic simulation and reproduction numbers."""
