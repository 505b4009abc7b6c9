"""Solves the pose of a rigged source, and takes it out of the fit again."""
