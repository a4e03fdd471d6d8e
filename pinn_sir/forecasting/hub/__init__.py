"""A forecast hub's tasks and data, and the submission that meets them."""
