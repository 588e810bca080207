"""The command line: finds the command, runs it, and turns errors into an exit status.

`apctl status` is polled by scripts on slow machines, so this module imports next to nothing.
"""

import argparse
import gc
import io
import os
import sys

from apctl import __version__
from apctl.errors import ApctlError, InputError
from apctl.text import printable

# Each is a module of apctl.commands with EXAMPLE, add_arguments(parser) and main(args) -> exit status.
COMMANDS = {
    "simulate": "compare apctl with default EDCA in the built-in simulator",
    "doctor": "check that an access point is ready for apctl",
    "replay": "run the daemon's pipeline over a capture, and say whether it would help",
    "trial": "measure on an access point what apctl gains over its present parameters",
    "run": "steer an access point's windows, TXOP limits and own queues",
    "status": "ask the running daemon what it sees and wants",
    "stations": "list the stations that the running daemon hears",
    "pause": "restore the operator's values and stop writing",
    "resume": "go on after a pause",
    "restore": "put back the values saved by a daemon that was killed",
    "anonymise": "replace the addresses and SSIDs in a recording",
    "solve": "compute the best windows for saturated stations",
    "paper": "regenerate the paper's tables and figures",
    "example": "print the example config, its schema, the systemd unit or a scenario",
}

EXIT_INTERRUPTED = 130  # what a shell reports for Ctrl-C

# The matrices are tiny: BLAS's threads would only cost memory and spin.
_BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def main_parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:11}{summary}" for name, summary in COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="apctl",
        usage="apctl [-h] [--version] COMMAND ...",
        description=f"Fair EDCA parameters for Linux access points.\n\ncommands:\n{listing}",
        epilog="example:\n  apctl simulate\n\nEach command has its own --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"apctl {__version__}")
    parser.add_argument("command", metavar="COMMAND", choices=COMMANDS, help=argparse.SUPPRESS)
    return parser


def command_parser(name: str) -> argparse.ArgumentParser:
    """Import one command and build its parser; the parsed arguments carry its `main`."""
    module = __import__(f"apctl.commands.{name}", fromlist=["main"])
    examples = "\n".join(f"  {line}" for line in module.EXAMPLE.splitlines())
    summary = COMMANDS[name]
    parser = argparse.ArgumentParser(
        prog=f"apctl {name}",
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"example:\n{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # a script's abbreviation would break when a flag is added
    )
    module.add_arguments(parser)
    parser.add_argument("-v", "--verbose", action="store_true", help="also log details for debugging")
    parser.set_defaults(main=module.main)
    return parser


def _run(name: str, arguments: list[str]) -> int:
    try:
        gc.disable()  # what the imports make lives for ever, so collecting it would only cost time
        parser = command_parser(name)
        gc.freeze()
        gc.enable()
        args = parser.parse_args(arguments)
        if "logging" in sys.modules:  # commands that never log are spared the import
            from apctl.log import log_to_stderr

            log_to_stderr(args.verbose)
        return int(args.main(args))
    except ModuleNotFoundError as error:
        package = (error.name or "apctl").partition(".")[0]
        if package == "apctl":
            raise
        from apctl.extras import explain_missing

        raise InputError(explain_missing(package, name)) from None


def _dispatch(argv: list[str]) -> int:
    try:
        if argv and argv[0] in COMMANDS:
            return _run(argv[0], argv[1:])
        parser = main_parser()
        command = next((word for word in argv if word in COMMANDS), None)
        if command and argv[0].startswith("-") and argv[0] not in ("-h", "--help", "--version"):
            parser.error(f"flags go after the command: apctl {command} {printable(argv[0])} ...")
        if argv:
            parser.parse_args(argv[:1])  # ends with the help, the version or an error
        parser.print_help(sys.stderr)
        return InputError.exit_status
    finally:
        sys.stdout.flush()  # here, where a failure can still be reported


def _discard_output() -> None:
    """Keep the interpreter from failing again when it flushes standard output on its way out."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _complain(message: str) -> None:
    lines = (printable(line) for line in message.split("\n"))
    print("apctl:", "\n".join(lines), file=sys.stderr)


def main() -> int:
    for variable in _BLAS_THREAD_VARIABLES:
        os.environ[variable] = "1"
    if sys.stdout is None:  # started with it closed
        sys.stdout = io.TextIOWrapper(io.FileIO(os.devnull, "w"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an SSID need not fit the locale
    try:
        return _dispatch(sys.argv[1:])
    except ApctlError as error:
        _complain(str(error))
        return error.exit_status
    except BrokenPipeError:  # the reader has had enough, as `head` does
        _discard_output()
        return 0
    except OSError as error:
        _discard_output()
        where = f"{error.filename}: " if error.filename else ""
        _complain(f"{where}{error.strerror or error}")
        return ApctlError.exit_status
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
