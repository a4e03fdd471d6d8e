"""The terms of the loss, one kind a file, and the list that adds them up."""
