"""Landmarks and curves: how they are picked, and how they stay on a surface."""
