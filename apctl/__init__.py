"""Proportionally fair EDCA parameters for Linux access points.

The names in `__all__` are the public API. Each is imported when it is first used, since `apctl status`
passes through here and must not wait for numpy.
"""

__version__ = "0.1.0"

TYPE_CHECKING = False  # importing `typing` for it would slow `apctl status` too
if TYPE_CHECKING:
    from apctl.capture.files import read_capture
    from apctl.core.decision import Decision, State
    from apctl.core.pipeline import Pipeline
    from apctl.core.settings import AcSettings, Settings
    from apctl.core.verdict import Tally, Verdict
    from apctl.dot11.address import format_mac, parse_mac
    from apctl.dot11.edca import Ac, Knob, ParameterSet
    from apctl.dot11.frames import Frames
    from apctl.errors import ApctlError, InputError

__all__ = [
    "Ac",
    "AcSettings",
    "ApctlError",
    "Decision",
    "Frames",
    "InputError",
    "Knob",
    "ParameterSet",
    "Pipeline",
    "Settings",
    "State",
    "Tally",
    "Verdict",
    "format_mac",
    "parse_mac",
    "read_capture",
]

_NAMES_OF_MODULE = {
    "capture.files": ("read_capture",),
    "core.decision": ("Decision", "State"),
    "core.pipeline": ("Pipeline",),
    "core.settings": ("AcSettings", "Settings"),
    "core.verdict": ("Tally", "Verdict"),
    "dot11.address": ("format_mac", "parse_mac"),
    "dot11.edca": ("Ac", "Knob", "ParameterSet"),
    "dot11.frames": ("Frames",),
    "errors": ("ApctlError", "InputError"),
}

if not TYPE_CHECKING:  # a type checker would take every misspelt name for valid

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_OF_MODULE.items():
            if name in names:
                return getattr(__import__(f"apctl.{module}", fromlist=[name]), name)
        raise AttributeError(f"module 'apctl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
