"""A finished fit: its tables, posterior, verdict and file."""
