"""One thin file a command. The only place that knows Hydra."""
