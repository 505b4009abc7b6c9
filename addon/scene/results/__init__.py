"""What a fit leaves on its source, and how that is played, applied and cleared."""
