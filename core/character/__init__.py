"""What rides on a fit: carried points, eyes and teeth, shape keys and poses."""
