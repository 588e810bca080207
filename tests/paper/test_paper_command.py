import csv

import pytest
from matplotlib.image import imread

from apctl.dot11.edca import Ac
from apctl.paper.results.plotting import AC_COLOURS


@pytest.fixture(scope="module")
def results(apctl, tmp_path_factory):
    directory = tmp_path_factory.mktemp("paper") / "new" / "folder"
    return directory, apctl("paper", "--out", directory, "--seconds", 15, check=True).stdout


def table(results, name):
    with (results[0] / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_every_experiment_leaves_a_figure_and_its_data(results):
    for name in ("sweep", "airtime", "convergence", "steps", "adaptivity"):
        assert imread(results[0] / f"{name}.png").std() > 0.05
        assert len(table(results, name)) >= 8
        assert any(row["experiment"] == name for row in table(results, "comparison"))


def test_the_papers_value_is_printed_beside_ours(results):
    (line,) = (line for line in results[1].splitlines() if "Case I, sum" in line)
    assert line.split()[-2:] == ["0.9287", "0.9287"]


def test_the_sweep_has_four_phases_and_both_solvers_agree(results):
    rows = table(results, "sweep")
    be, vi = rows[0::2], rows[1::2]
    assert [row["tight"] for row in be] == ["none"] + ["BE and VI"] * 3 + ["BE"] * 6
    tau = [float(row["tau"]) for row in vi]
    assert tau[1] > tau[2] > tau[3] < tau[4] > tau[5]
    assert [float(row["throughput_mbps"]) for row in rows[-2:]] == pytest.approx([1.51, 2.71], abs=0.005)
    for row in rows:
        assert float(row["tau"]) == pytest.approx(float(row["scipy_tau"]), rel=1e-4)


def test_both_controllers_feed_the_station_that_default_edca_starves(results):
    phases = table(results, "adaptivity-phases")
    be_mbps = {
        row["run"]: float(row["throughput_mbps"])
        for row in phases
        if (row["phase"], row["ac"]) == ("3", "BE")
    }
    assert min(be_mbps["paper-simulated"], be_mbps["apctl-simulated"]) > 5 * be_mbps["edca-simulated"]


def test_figures_and_reports_give_an_ac_the_same_colour(checkout):
    style = (checkout / "apctl/report/style.css").read_text()
    for ac in Ac:
        assert f".{ac.name} {{ --ac: {AC_COLOURS[ac]}; }}" in style


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "new", "--only", "swep"], "'swep' is not an experiment"),
        (["--out", "new", "--seconds", "0"], "--seconds must be from"),
        (["--out", "file", "--only", "airtime"], "cannot make the directory file"),
    ],
)
def test_nonsense_is_refused_before_any_work(apctl, tmp_path, arguments, cause):
    (tmp_path / "file").write_text("kept")
    done = apctl("paper", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
