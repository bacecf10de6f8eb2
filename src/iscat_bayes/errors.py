"""The one error that users are meant to read."""


class InputError(ValueError):
    """A fault in a file or config. The message names the file or key, the cause and the fix."""


def known[T](value: T | None) -> T:
    """A config value that is optional as written, but set once the config is resolved."""
    assert value is not None, "the dataset was not resolved"
    return value
