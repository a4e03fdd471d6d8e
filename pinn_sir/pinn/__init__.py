"""Networks, losses, optimisers, the posterior and the saved fit."""
