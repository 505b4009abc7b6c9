"""Operators, panels and what is drawn in the viewport."""
