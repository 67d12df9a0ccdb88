"""The errors that imgreal raises on purpose. Each message is one line with the cause and the remedy."""


class ImgrealError(Exception):
    """The work cannot be done: unreadable or unsuitable data, or too little memory. Exit status 1."""


class ParameterError(ImgrealError, ValueError):
    """The call is wrong: an impossible value, or options that exclude each other. Exit status 2."""
