"""What all commands run in: from a command line to run folders and an exit status."""
