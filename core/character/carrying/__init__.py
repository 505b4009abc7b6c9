"""Takes points in and round the source to where they belong after a fit."""
