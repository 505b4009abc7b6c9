"""Whole tasks, from objects to shape keys, as generators that the panel, scripts and the command line all run."""
