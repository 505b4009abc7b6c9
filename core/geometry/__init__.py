"""Small geometric operations on arrays, which know nothing of fitting."""
