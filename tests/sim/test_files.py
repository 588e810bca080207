"""Scenario files."""

import re
from dataclasses import replace

import pytest

from apctl.dot11.edca import DEFAULT_EDCA, Ac, AcParams
from apctl.errors import InputError
from apctl.sim import files
from apctl.sim.scenario import MONITORS, Flow, MonitorProfile, Scenario, Stations
from benchmarks.networks import random_network, to_toml

TEXT = """\
[[stations]]  # café
count = 3
flows = [{ ac = "vo", load_mbps = 1, arrivals = "CBR" }, {}]
[edca.Be]
cwmin = 31
[monitor]
miss = 0.1
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "cell.toml").write_bytes(text.encode(encoding))
        return files.load(str(tmp_path / "cell.toml"))

    return write_and_load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(load, encoding):
    assert load(TEXT.replace("\n", "\r\n"), encoding) == Scenario(
        (Stations(3, (Flow(Ac.VO, 1, "cbr"), Flow())),),
        edca=(DEFAULT_EDCA[0], AcParams(31, 1023, 3, 0), *DEFAULT_EDCA[2:]),
        monitor=MonitorProfile(miss=0.1),
    )


def test_a_preset_gives_the_monitors_keys_that_the_file_leaves_out(load):
    assert load("stations = [{}]\nmonitor = 'MT7915'").monitor == MONITORS["mt7915"]
    text = "stations = [{}]\n[monitor]\npreset = 'ath9k'\nown_data = 'None'"
    assert load(text).monitor == replace(MONITORS["ath9k"], own_data="none")


def test_random_networks_survive_being_written_out(load):
    for scenario in map(random_network, range(40)):
        assert load(to_toml(scenario)) == scenario


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "stations is missing"),
        ("stations = []", "at least one station"),
        ("[stations]\ncount = 2", "stations must be a list of tables, as in [[stations]]"),
        ("stations = [{cuont = 2}]", "stations[1].cuont; did you mean count?"),
        ("stations = [{flows = [{lod_mbps = 2}]}]", "did you mean load_mbps?"),
        ("stations = [{}]\n[edca.be]\ncw_min = 3", "did you mean cwmin?"),
        ("stations = [{}, {count = 0}]", "stations[2]: count must be from 1 to 2007, not 0"),
        ("stations = [{count = 2.5}]", "count must be a valid integer"),
        ("stations = [{count = true}]", "count must be a valid integer"),
        ("stations = [{count = 2000}, {count = 8}]", "number of stations"),
        ("stations = [{loss = 40}]", "loss must be from 0 to 1"),
        ("stations = [{loss = nan}]", "loss must be a finite number"),
        ("stations = [{rate_mbps = 55}]", "not 55; the nearest are 51.6, 52, 54, 58.5"),
        ("stations = [{ampdu = 8}]", "ampdu needs an 802.11n or later rate"),
        ("stations = [{start_s = 5, stop_s = 2}]", "stop_s must be later"),
        ("stations = [{flows = []}]", "at least one flow"),
        ("stations = [{flows = [{}, {}]}]", "only one flow in each AC"),
        ("stations = [{flows = [{ac = 'video'}]}]", "'video' is not an access category"),
        ("stations = [{flows = [{load_mbps = 0}]}]", "load_mbps must be from"),
        ("stations = [{}]\nedca.BE.cwmin = 2047", "edca.BE.cwmax must be from 2047"),
        ("stations = [{}]\nedca.BE.aifsn = 2\nedca.be.aifsn = 4", "same access category twice"),
        ("stations = [{amsdu = 2}]", "amsdu needs an 802.11n or later rate"),
        ("stations = [{rate_mbps = 65, ampdu = 65}]", "ampdu must be from 1 to 64"),
        ("stations = [{flows = [{window_bytes = 128}]}]", "window_bytes must be from 1000"),
        ("stations = [{flows = [{window_bytes = 9000, load_mbps = 1}]}]", "either load_mbps or window_bytes"),
        ("stations = [{flows = [{file_bytes = 9000}]}]", "file_bytes needs window_bytes"),
        ("stations = [{}]\nwire.up_mbps = 0", "up_mbps must be from"),
        ("stations = [{}]\nmonitor = 'ath12k'", "preset must be one of ideal, ath9k"),
        ("stations = [{}]\nduration_s = -1", "duration_s must be from"),
        ("stations = [{}]\nmonitor.stamp = 'middle'", "monitor.stamp must be 'end', 'start' or 'mixed'"),
    ],
)
def test_nonsense_is_named(load, text, complaint):
    with pytest.raises(InputError, match=f"cell.toml.*{re.escape(complaint)}"):
        load(text)


def test_a_mistyped_name_gets_the_nearest_one():
    with pytest.raises(InputError, match="did you mean crowd"):
        files.load("crwod")
