import re
from dataclasses import replace

import numpy as np
import pytest

from apctl.core.decision import State
from apctl.core.verdict import measured_verdict
from apctl.dot11.edca import Ac
from apctl.errors import InputError
from apctl.report import Page, Table
from apctl.report.history import MAX_POINTS, MAX_TRACKED_STATIONS, Airtimes, DecisionHistory
from tests.report.browser import render
from tests.report.decisions import INTERVAL_US, decision, station

MARKUP = '</title><script>alert("x")</script><img src=x>\x1b[2J\udcff'


def write_page(path, intervals, stations=3, title="cell", **content):
    page = Page(path, title)
    for number in range(intervals):
        p_obs = 0.2 + 0.1 * (number * 7919 % 13) / 13
        made = decision(number, State.CONTROLLING, cwmin=63, cwmax=63, p_obs=p_obs, p_target=0.25)
        page.add([made], lambda n=number: [station(k, (n + 1) * 900 + n * k % 899) for k in range(stations)])
    page.write(measured_verdict(0.3), **content)
    return path.read_text()


def test_a_browser_shows_the_verdict_first_the_plots_drawn_and_names_as_text(tmp_path, need):
    tables = [Table(MARKUP, ("a", MARKUP), [(MARKUP, MARKUP)])]
    page = write_page(tmp_path / "r.html", 100, title=MARKUP, facts={"SSID": MARKUP}, tables=tables)
    assert not re.search(r"<[^>]* (src|href)=|url\(|@import", page)
    seen = render(page, need("chromium"), tmp_path)
    assert seen["text"].startswith("apctl helps here, by 30%")
    assert seen["top"][0] < seen["top"][1]
    assert len(seen["widths"]) == 3 * 2 + 2 + 3  # parameters, probabilities, stations
    assert min(seen["widths"]) > 300
    assert seen["overflow"] <= 0
    assert seen["foreign"] == 0
    assert seen["text"].count('<script>alert("x")</script><img src=x>\\x1b[2J\\udcff') == 5


def test_a_category_is_plotted_if_any_of_its_parameters_changes(tmp_path):
    page, usual = Page(tmp_path / "r.html", "cell"), decision(0)
    queues = (*usual.ap[:2], replace(usual.ap[Ac.VI], txop_us=6016), usual.ap[Ac.VO])
    page.add([usual, replace(decision(1), ap=queues)], tuple)
    page.write(measured_verdict(0.3))
    text = (tmp_path / "r.html").read_text()
    assert "No change in BK, VO." in text
    chart = re.search("<figcaption>VI, TXOP limits.*?</figure>", text)[0]
    steps = {style: path.count("V") for style, path in re.findall(r'curve (\w+)" d="([^"]*)', chart)}
    assert steps == {"solid": 0, "dashed": 1}  # the clients' limit stays, and the AP's rises


def test_a_long_run_with_many_stations_makes_a_small_page(tmp_path):
    page = write_page(tmp_path / "r.html", 3000, stations=300)
    assert len(page) < 400_000
    assert "all others" in page


@pytest.mark.parametrize("intervals", [0, 1, 2])
def test_the_shortest_runs_have_a_page_too(tmp_path, intervals):
    page = write_page(tmp_path / "r.html", intervals)
    assert "apctl helps here" in page
    assert not re.search(r"nan\b|inf\b", page)


def test_coarser_buckets_keep_means_and_the_time_of_a_change():
    history = DecisionHistory()
    for number in range(8000):
        cw = 15 if number < 2000 else 127
        history.add(decision(number, cwmin=cw, p_obs=0.1 if number % 2 else 0.3).to_json())
    cwmin = history.parameter("ac", Ac.BE, "cwmin")
    observed, target = history.probabilities(Ac.BE)
    assert MAX_POINTS / 2 <= len(cwmin) <= MAX_POINTS
    assert history.edges_s()[np.argmax(cwmin == 127)] == pytest.approx(204.8, abs=7)
    assert observed == pytest.approx(0.2)
    assert np.isnan(target).all()  # unknown is a gap, never 0


def test_time_runs_forward_whatever_the_clock_of_the_capture_does():
    history = DecisionHistory()
    for end_us in (10**15, 10**15 + INTERVAL_US, 5, 10**12):
        history.add(replace(decision(0), end_us=end_us).to_json())
    assert history.edges_s() == pytest.approx(np.arange(5) * 0.1024)


def test_airtime_survives_thinning_a_flood_and_a_station_that_is_forgotten():
    airtimes = Airtimes()
    for second in range(1, 1001):
        if airtimes.is_due(second):
            flood = [station(1000 * second + k, 1) for k in range(5)]
            airtimes.sample(
                second, [station(1, 250_000 * (second if second <= 100 else second - 100)), *flood]
            )
    busiest, *others = airtimes.busiest_first()
    assert busiest.address == 1
    assert airtimes.shares(busiest.totals_us) == pytest.approx(0.25)
    assert len(others) < MAX_TRACKED_STATIONS
    assert len(airtimes.times_s) <= MAX_POINTS + 1


@pytest.mark.parametrize(
    ("name", "cause"), [(".", "is a directory"), ("absent/r.html", "no directory"), ("air.pcap", "overwrite")]
)
def test_a_bad_path_is_refused_before_the_run(tmp_path, name, cause):
    (tmp_path / "air.pcap").write_bytes(b"precious")
    with pytest.raises(InputError, match=cause):
        Page(tmp_path / name, "cell")
    assert (tmp_path / "air.pcap").read_bytes() == b"precious"
