"""The station table: each client's totals, with what the estimator knows of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping

from apctl.core.decision import FlowReport, StationReport
from apctl.core.estimate import flows as f
from apctl.core.estimate.flows import Flows
from apctl.core.observe import counts as c
from apctl.core.observe.counts import Counts
from apctl.dot11.edca import Ac
from apctl.dot11.radio import StationCounters

_Column = list[float]


def station_reports(
    totals: Counts, flows: Flows, backlogged: Collection[int], listed: Mapping[int, StationCounters] | None
) -> tuple[StationReport, ...]:
    """In order of address."""
    columns: dict[int, dict[int, _Column]] = defaultdict(dict, {address: {} for address in listed or ()})
    for key, column in zip(totals.keys.tolist(), totals.rows.T.tolist(), strict=True):
        columns[c.split_key(key)[0]][key] = column
    verdicts = flows.state[f.WINDOWS_VERDICT : f.TXOP_VERDICT + 1]
    judged = verdicts.any(axis=0)
    by_key = dict(zip(flows.keys[judged].tolist(), verdicts[:, judged].T.tolist(), strict=True))
    return tuple(
        _report(address, columns[address], backlogged, by_key, (listed or {}).get(address, StationCounters()))
        for address in sorted(columns)
    )


def _report(
    address: int,
    columns: Mapping[int, _Column],
    backlogged: Collection[int],
    verdicts: Mapping[int, _Column],
    driver: StationCounters,
) -> StationReport:
    uplink = {key: column for key, column in columns.items() if c.split_key(key)[1] != c.DOWNLINK}
    downlink = [column for key, column in columns.items() if key not in uplink]

    def total(row: int, of: Collection[_Column] = uplink.values()) -> int:
        return round(sum(column[row] for column in of))

    def follows(which: int) -> bool | None:
        known = [verdicts[key][which] > 0 for key in uplink if key in verdicts and verdicts[key][which]]
        return all(known) if known else None

    reports = []
    for ac in sorted({c.split_key(key)[2] for key in uplink}):
        keys = [key for key in uplink if c.split_key(key)[2] == ac]
        rows = (c.ACCESSES, c.FRAMES, c.RETRIES, c.BYTES, c.AIRTIME_US)
        accesses, frames, retries, size, airtime_us = (
            total(row, [uplink[key] for key in keys]) for row in rows
        )
        busy = any(key in backlogged for key in keys)
        reports.append(FlowReport(Ac(ac), accesses, frames, retries, size, airtime_us, busy))
    rated = total(c.PAYLOAD_US) and total(c.UNRATED_BYTES) < total(c.BYTES) / 2
    return StationReport(
        address=address,
        rts=total(c.RTS),
        cts=total(c.CTS),
        cts_missing=total(c.RTS) - total(c.CTS),
        rate_mbps=driver.rx_rate_mbps or (8 * total(c.BYTES) / total(c.PAYLOAD_US) if rated else None),
        follows=follows(0),
        flows=tuple(reports),
        downlink_airtime_us=total(c.AIRTIME_US, downlink),
        tx_retries=driver.tx_retries,
        tx_failed=driver.tx_failed,
        follows_txop=follows(1),
        downlink_bytes=total(c.BYTES, downlink),
    )
