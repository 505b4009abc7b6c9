"""What Snugfit keeps in a .blend file, and how older files are brought up to date."""
