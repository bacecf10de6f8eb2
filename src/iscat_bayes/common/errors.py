"""The one error that users are meant to read."""


class InputError(ValueError):
    """A fault in a file or config. The message names the file or key, the cause and the fix."""


def known[T](value: T | None) -> T:
    """A value whose type allows None, at a point where an earlier step has set it."""
    assert value is not None
    return value
