"""Landmarks, features and colour, tied to the skin."""
