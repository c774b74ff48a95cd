"""The error for input that a user can fix."""


class InputError(ValueError):
    """A file, key or option is wrong. The message names it, quotes the bad value and suggests a fix."""
