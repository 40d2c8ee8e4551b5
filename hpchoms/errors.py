"""The failures that users are told about in one message, with no traceback."""


class HpchomsError(Exception):
    """A failure whose message says what to change."""

    status = 1


class InputError(HpchomsError):
    """A case, file or argument that cannot be used."""

    status = 2


class Stopped(HpchomsError):
    """A signal ended the work early; it can be continued with `restart`."""

    status = 3
