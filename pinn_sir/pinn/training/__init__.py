"""The first guess, the optimisers and the training loop."""
