"""What pulls on the source. Each term is one file, and `listing.py` lists them."""
