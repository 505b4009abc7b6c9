"""Where the source might start. Each proposer is one file, and judges nothing."""
