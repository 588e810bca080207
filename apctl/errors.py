"""Errors that reach the user as one sentence and an exit status."""


class ApctlError(Exception):
    """Something failed while running."""

    exit_status = 1


class InputError(ApctlError):
    """Bad usage, configuration or input."""

    exit_status = 2
