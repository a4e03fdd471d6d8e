"""What the commands do with several regions or groups."""
