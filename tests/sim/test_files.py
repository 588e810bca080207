"""Scenario files."""

import re

import pytest

from apctl.dot11.edca import DEFAULT_EDCA, Ac, AcParams
from apctl.errors import InputError
from apctl.sim import files
from apctl.sim.scenario import Flow, Monitor, Scenario, Stations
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
        monitor=Monitor(miss=0.1),
    )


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
        ("stations = [{rate_mbps = 55}]", "rate_mbps must be one of 6, 6.5, 9"),
        ("stations = [{ampdu = 8}]", "ampdu needs an 802.11n or 802.11ac rate"),
        ("stations = [{start_s = 5, stop_s = 2}]", "stop_s must be later"),
        ("stations = [{flows = []}]", "at least one flow"),
        ("stations = [{flows = [{}, {}]}]", "only one flow in each AC"),
        ("stations = [{flows = [{ac = 'video'}]}]", "'video' is not an access category"),
        ("stations = [{flows = [{load_mbps = 0}]}]", "load_mbps must be from"),
        ("stations = [{}]\nedca.BE.cwmin = 2047", "edca.BE.cwmax must be from 2047"),
        ("stations = [{}]\nedca.BE.aifsn = 2\nedca.be.aifsn = 4", "same access category twice"),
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
