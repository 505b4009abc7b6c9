"""Correspondences between the moving source and the target."""
