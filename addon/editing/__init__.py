"""Changes the shape keys, points, bones and places of objects, in ways that can be undone."""
