"""Finds where the source should start: its place, turn, size and pose."""
