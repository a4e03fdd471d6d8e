"""What every command shares: arguments, composing, single runs, sweeps and resuming."""
