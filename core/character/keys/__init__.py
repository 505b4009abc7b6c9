"""Carries shape keys from the template to a fit, so that each still means what it meant."""
