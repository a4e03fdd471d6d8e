"""Ways to carry the learned rates forward, and the baselines that need no model."""
