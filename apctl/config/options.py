"""Every setting, once. The flags, the file's validator and the JSON Schema are all made from this."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from apctl.config import values
from apctl.core.settings import Settings


@dataclass(frozen=True, slots=True)
class DaemonOptions:
    hostapd_dir: Path | None = None
    hostapd_config: Path | None = None
    state_dir: Path = Path("/run/apctl")
    monitor: str | None = None
    metrics: tuple[str, int] | None = None
    socket_group: str | None = None
    dry_run: bool = False
    no_monitor: bool = False
    record: Path | None = None
    record_max_mb: float = 100


@dataclass(frozen=True, slots=True)
class Config:
    settings: Settings = field(default_factory=Settings)
    daemon: DaemonOptions = field(default_factory=DaemonOptions)


@dataclass(frozen=True, slots=True)
class Option:
    key: str  # in the file, and the name of the field that it sets
    kind: values.ValueKind
    help: str

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")


# The top of the file; fields of Settings.
CONTROLLER_OPTIONS = (
    Option(
        "min_gain", values.SHARE, "expected rise in the geometric mean of throughput that is worth a change"
    ),
    Option("feedback", values.SWITCH, "trim the model's optimum by the measured collision probability"),
    Option(
        "tune",
        values.KNOBS,
        "what apctl may change: cw (the advertised windows), txop (the advertised TXOP limits), "
        "ap (the AP's own queues)",
    ),
)

# [ac.BE] and so on; fields of AcSettings.
AC_OPTIONS = (
    Option(
        "exclude", values.SWITCH, "leave all of the access category's parameters as the operator has them"
    ),
    Option("cw_floor", values.WINDOW, "smallest window that apctl may choose"),
    Option("cw_ceiling", values.WINDOW, "largest window that apctl may choose"),
    Option("txop_ceiling_us", values.TXOP_US, "longest TXOP limit that apctl may choose"),
    Option("deadline_us", values.DELAY_US, "bound on a backlogged station's mean time per delivered packet"),
    Option("call_delay_us", values.DELAY_US, "target for the mean access delay of a call in the category"),
)

# [daemon]; fields of DaemonOptions. These say where things are, which `restore` and `doctor` need too.
SITE_OPTIONS = (
    Option(
        "hostapd_dir", values.DIRECTORY, "hostapd's ctrl_interface, if not /run/hostapd or /var/run/hostapd"
    ),
    Option("hostapd_config", values.FILE, "hostapd's config file, if apctl does not find it by itself"),
    Option("state_dir", values.DIRECTORY, "where apctl keeps its socket and the values to restore"),
    Option("monitor", values.INTERFACE, "an existing monitor interface; otherwise apctl creates one"),
)
DAEMON_OPTIONS = (
    *SITE_OPTIONS,
    Option("metrics", values.ENDPOINT, "serve Prometheus metrics; on loopback unless a host is given"),
    Option("socket_group", values.GROUP, "a group that may use apctl's socket, besides root"),
    Option("dry_run", values.SWITCH, "decide and report, but write nothing"),
    Option(
        "no_monitor", values.SWITCH, "use no monitor interface, and work from the driver's counters alone"
    ),
    Option("record", values.FILE, "write the frames' headers and the driver's counters to a file for replay"),
    Option("record_max_mb", values.SIZE_MB, "the size at which the recording stops"),
)
