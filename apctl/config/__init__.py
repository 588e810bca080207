"""Settings from flags and from a TOML file, under one set of rules."""

from apctl.config.loading import add_arguments, add_site_arguments, load
from apctl.config.options import Config, DaemonOptions

__all__ = ["Config", "DaemonOptions", "add_arguments", "add_site_arguments", "load"]
