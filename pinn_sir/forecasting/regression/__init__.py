"""The regression that learns from the past of all regions and all series how weekly counts go on."""
