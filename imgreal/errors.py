"""The errors that imgreal raises on purpose. Each message is one line with the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager


class ImgrealError(Exception):
    """The work cannot be done: unreadable or unsuitable data, or too little memory. Exit status 1."""


class ParameterError(ImgrealError, ValueError):
    """The call is wrong: an impossible value, or options that exclude each other. Exit status 2."""


def named(source: object, message: str) -> str:
    """The message, starting with the file's name."""
    return message if message.startswith(str(source)) else f"{source}: {message}"


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name in front of the errors of code that knows only its contents."""
    try:
        yield
    except ImgrealError as error:
        raise type(error)(named(source, str(error))) from error


def describe(error: Exception) -> str:
    """One line for any failure."""
    if isinstance(error, ImgrealError):
        text = str(error)
    elif isinstance(error, MemoryError):
        text = "out of memory; close other programs, or work on a smaller part of the data"
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        text = f"unexpected {type(error).__name__}: {error}; run again with --debug and report the traceback"
    return " ".join(text.splitlines())
