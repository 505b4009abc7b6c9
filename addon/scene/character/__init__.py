"""All that belongs to a source, and comes along with its fit."""
