"""The built-in human: what lies under hair and clothes, and a whole character from a scan alone."""
