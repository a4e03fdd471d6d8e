"""The networks of time, and the heads that keep their outputs in range."""
