"""The commands for many scans, and the tables and the page that they end with."""
