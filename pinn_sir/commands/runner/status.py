"""Exit statuses. A run that a signal stops exits with 128 plus the signal's number."""

SUCCESS = 0
CRASHED = 1
BAD_INPUT = 2
FAILED_VERIFICATION = 3
