"""Figures, TensorBoard, the run folder and its HTML report."""
