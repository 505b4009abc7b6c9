"""A whole fit: its schedule, its finish and its result."""
