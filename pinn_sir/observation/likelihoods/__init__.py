"""How reports scatter about what the model expects, one kind a file."""
