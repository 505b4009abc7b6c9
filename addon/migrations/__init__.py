"""Brings what earlier releases stored up to the present formats."""
