"""From the recent state and future rates, through the model, to future reports."""
