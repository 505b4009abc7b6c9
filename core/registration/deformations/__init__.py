"""The ways in which the source can move. Each takes the same constraints, and adds its own stiffness."""
