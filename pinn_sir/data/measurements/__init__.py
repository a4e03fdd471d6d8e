"""Shares, concentrations and coverage: what a file measures beside its counts."""
