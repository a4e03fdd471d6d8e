"""From bytes to a table whose headers, numbers and dates can be read."""
