"""How flows are observed: flows in, expected reports out, and the likelihood of the reports."""
