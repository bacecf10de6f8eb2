"""The one error that users are meant to read."""


class InputError(ValueError):
    """A fault in a file or config. The message names the file or key, the cause and the fix."""
