"""From the counts as read to the counts as used."""
