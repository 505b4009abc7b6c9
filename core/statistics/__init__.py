"""Statistics of many sets of points."""
