"""Patches of the skin that each move by one affine map."""
