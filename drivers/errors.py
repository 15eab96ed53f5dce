"""Errors meant for the user: the message names the cause and the way out."""


class EcgError(Exception):
    """The job failed. A command prints the message without a traceback and exits with 1."""


class UsageError(EcgError, ValueError):
    """An option or argument is wrong. A command exits with 2."""
