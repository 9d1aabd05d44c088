"""The two ways in which a caller can be at fault."""


class InputError(ValueError):
    """Data that can't be used: a file, a message, samples or saved bytes. Exit status 1."""


class UsageError(ValueError):
    """A wrong call: a setting or an option that isn't allowed. Exit status 2."""
