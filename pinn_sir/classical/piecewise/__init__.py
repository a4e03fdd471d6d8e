"""The parts of a phase analysis: change points, and constant rates between them."""
