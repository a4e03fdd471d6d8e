"""Scenarios, constant rates, phases, Cori's estimate and regression."""
