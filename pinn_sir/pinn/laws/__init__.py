"""What the rates depend on beside time, and who is where on the first day."""
