"""The deformation of a live fit, in which only a neighbourhood moves."""
