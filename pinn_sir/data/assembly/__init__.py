"""From tables to one daily series for each role, for the chosen region."""
