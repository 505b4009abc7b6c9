"""Fitting many scans: finding them, handing them to workers, and knowing what is done."""
