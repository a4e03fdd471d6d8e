"""Regions that learn from each other: log transmission is a shared curve plus a departure from it."""
