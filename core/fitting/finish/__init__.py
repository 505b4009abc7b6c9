"""From the solver's skin back to the user's mesh, and how good the result is."""
