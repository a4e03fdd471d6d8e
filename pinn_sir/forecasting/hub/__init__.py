"""A forecast hub's tasks, the submission that meets them, and other models' scores."""
