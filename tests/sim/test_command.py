"""`apctl simulate`, as a user runs it."""

import json

import pytest

from apctl.sim import files


def results(apctl, *arguments):
    return json.loads(apctl("simulate", *arguments, "--json", check=True).stdout)["controllers"]


def row(output, label):
    return next(line for line in output.splitlines() if line.startswith(label)).split()[-2:]


def test_without_arguments_it_shows_more_for_tcp_and_a_shorter_wait_for_a_call(apctl):
    output = apctl("simulate", check=True)
    lines = output.stdout.splitlines()
    assert "TCP" in lines[0] and lines[3].split() == ["default", "apctl"]
    for label in ("BE,", "geometric mean"):
        default, ours = map(float, row(output.stdout, label))
        assert ours > 1.1 * default
    default_ms, ours_ms = map(float, row(output.stdout, "BE calls' p95 delay"))
    assert ours_ms < 0.7 * default_ms
    assert row(output.stdout, "BE TXOP limit")[0] == "0"
    assert row(output.stdout, "BE at the AP")[0] == "15/63/0"
    assert lines[-1].startswith("apctl helps here")
    assert output.stderr == ""


def test_saturated_stations_all_gain(apctl):
    output = apctl("simulate", "classroom", check=True).stdout
    for label in ("BE,", "geometric mean", "worst station"):
        default, ours = map(float, row(output, label))
        assert ours > default


def test_every_shipped_scenario_is_listed_and_described(apctl):
    listed = json.loads(apctl("simulate", "--list", "--json", check=True).stdout)
    assert list(listed) == files.shipped_names() and all(listed.values())


def test_all_the_controllers_run_side_by_side(apctl):
    runs = results(
        apctl, "crowd", "--duration", 4, "--controller", "CAC,feed-forward,apctl", "--windows", "be=500"
    )
    assert list(runs) == ["default", "cac", "feed-forward", "apctl", "fixed"]
    assert runs.pop("default")["gain"] == 0
    assert all(run["gain"] > 0.1 for run in runs.values())
    assert (runs["fixed"]["ac"]["BE"]["cwmin"], runs["fixed"]["ac"]["BE"]["cwmax"]) == (500, 500)


def test_a_quiet_network_is_left_exactly_as_it_is(apctl):
    runs = results(apctl, "quiet", "--duration", 2)
    assert runs["apctl"] == runs["default"]


def test_the_seed_decides_the_run(apctl):
    first, again, other = (
        results(apctl, "crowd", "--controller", "default", "--seed", seed) for seed in (5, 5, 6)
    )
    assert first == again != other


def test_the_config_reaches_the_pipeline(apctl, tmp_path):
    (tmp_path / "apctl.toml").write_text("[ac.BE]\ncw_ceiling = 127\n")
    runs = results(apctl, "crowd", "--duration", 1, "--config", tmp_path / "apctl.toml")
    assert 15 < runs["apctl"]["ac"]["BE"]["cwmin"] <= 127


def test_a_replay_of_its_capture_wants_the_same_windows(apctl, tmp_path):
    pcap, page = tmp_path / "crowd.pcap", tmp_path / "crowd.html"
    simulated = results(apctl, "crowd", "--duration", 1, "--pcap", pcap, "--report", page)["apctl"]["ac"][
        "BE"
    ]
    replayed = json.loads(apctl("replay", pcap, "--json", check=True).stdout.splitlines()[-1])["ac"]["BE"]
    assert replayed["cwmin"] == simulated["cwmin"] > 15
    assert "apctl helps here" in page.read_text()


def test_a_replay_of_its_recording_wants_the_same_parameters_without_own_beacons(apctl, tmp_path):
    scenario, recording = tmp_path / "cell.toml", tmp_path / "cell.pcapng"
    text = (files.SHIPPED / "office.toml").read_text()
    scenario.write_text(f"edca.BK.aifsn = 9\n{text}")
    simulated = results(apctl, scenario, "--duration", 1, "--pcap", recording)["apctl"]
    replayed = json.loads(apctl("replay", recording, "--json", check=True).stdout.splitlines()[-1])
    keys = ("cwmin", "cwmax", "aifsn", "txop_us")
    assert [replayed["ac"]["BE"][key] for key in keys] == [simulated["ac"]["BE"][key] for key in keys]
    assert replayed["ap"] == simulated["ap"] and replayed["ac"]["BK"]["aifsn"] == 9
    assert replayed["state"] == "controlling" and not files.load("office").monitor.own_beacons


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["missing.toml"], "cannot read missing.toml"),
        (["--duration", "nan"], "--duration must be"),
        (["--controller", "best"], "'best' is not one of"),
        (["--controller", "fixed"], "needs --windows"),
        (["--windows", "BE=63/15"], "BE must be CW or CWMIN/CWMAX"),
        (["--windows", "BE=40", "--pcap", "out.pcap"], "cannot carry BE's window of 40"),
        (["--pcap", "nowhere/out.pcap"], "cannot write nowhere/out.pcap"),
        (["--controller", "cac", "--report", "out.html"], "--report shows apctl's decisions"),
        (["late.toml"], "no station is there during the measurement"),
        (["late.toml", "--pcap", "late.toml"], "is the scenario"),
    ],
)
def test_bad_usage_is_refused_and_writes_nothing(apctl, tmp_path, arguments, complaint):
    (tmp_path / "late.toml").write_text("stations = [{ start_s = 99 }]")
    output = apctl("simulate", *arguments, cwd=tmp_path)
    assert (output.returncode, output.stdout) == (2, "")
    assert complaint in output.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["stations = [{ start_s = 99 }]"]
