"""The parts of a regression: its columns, and least squares on them."""
