"""The commands that take a collection as a whole, and the tables and the page that a batch ends with."""
