"""The one error that Snugfit raises on purpose."""


class InputError(ValueError):
    """The input cannot be fitted. The message names the cause and the remedy."""
