"""The page that `--report` writes: one HTML file with no script and nothing to fetch."""

from apctl.report.page import Page, Table, add_argument

__all__ = ["Page", "Table", "add_argument"]
