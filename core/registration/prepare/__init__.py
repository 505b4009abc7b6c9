"""Turns surfaces as people have them into the clean, normalised form that the solver needs."""
