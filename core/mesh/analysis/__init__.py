"""What can be told of a shape: its limbs, symmetry, outlines and distances along it."""
