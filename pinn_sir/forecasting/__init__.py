"""Rate forecasters, scores and backtests."""
