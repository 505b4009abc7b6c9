"""The terms of the energy and the stages that minimise it."""
