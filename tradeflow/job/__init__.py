"""What to run, on what and where; and its runner."""
