"""Logging to standard error, one line for each message."""

import logging
import sys

from apctl.text import ERASE_LINE, printable


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        erase = ERASE_LINE if sys.stderr.isatty() else ""  # takes a progress bar out of the way
        return f"{erase}apctl: {level}{printable(record.message)}"


def log_to_stderr(verbose: bool) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("apctl").setLevel(logging.DEBUG if verbose else logging.INFO)
