"""Choose how rough transmission is, how noisy the reports are and how much is chance, all together."""
