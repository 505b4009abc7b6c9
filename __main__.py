"""`python -m snugfit`."""

from .addon.cli.main import entry

if __name__ == "__main__":
    entry()
