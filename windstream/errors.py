"""The errors that reach a user. Each message names the input, the cause and the remedy."""


class WindstreamError(Exception):
    """The work failed, through no fault of the input. Exit status 1."""


class InputError(WindstreamError):
    """The usage, the configuration or an input is wrong. Exit status 2."""
