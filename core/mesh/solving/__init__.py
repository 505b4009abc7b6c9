"""The Laplacian, and the linear systems that are built on it."""
