"""Bakes the target onto the source's UVs, one tile at a time, and shows the result."""
