"""openwrt/, as far as that goes with no router: busybox ash, and Python with only the feeds' packages."""

import json
import os
import re
import shutil
import signal
from pathlib import Path

import pytest

from apctl import __version__, config
from apctl.cli import command_parser
from apctl.config.options import AC_OPTIONS, CONTROLLER_OPTIONS, DAEMON_OPTIONS
from apctl.dot11.edca import Ac
from testbed.programs import run
from testbed.router import cached_environment, install_apctl

HERE = Path(__file__).resolve().parent
FILES = HERE.parent / "openwrt" / "files"
SHIPPED = (FILES / "apctl.config").read_text()
ENABLED = SHIPPED.replace("enabled '0'", "enabled '1'").replace("phy0-ap0", "wlan0")


@pytest.fixture
def init(tmp_path):
    """Runs the init script on a UCI file's text. Returns each instance's command."""
    if shutil.which("busybox") is None:
        pytest.skip("needs busybox")

    def init(uci, *arguments, **options):
        (tmp_path / "uci").write_text(uci)
        rc_common = HERE / "testbed" / "rc_common.sh"
        result = run(
            "busybox", "ash", rc_common, FILES / "apctl.init", tmp_path / "uci", *arguments, **options
        )
        commands = {}
        for name, *words in (line.split("\t") for line in result.stdout.splitlines()):
            if name == "instance":
                command = commands[words[0]] = []
            elif name == "command":
                command += words
        return commands

    return init


def parse(command):
    assert command[:2] == ["apctl", "run"]
    return config.load(command_parser("run").parse_args(command[2:]))


# As much of OpenWrt's build system as it takes to run the Makefile's own recipes.
RULES_MK = """\
INCLUDE_DIR = $(TOPDIR)
PKG_BUILD_DIR = $(TOPDIR)/$(PKG_NAME)-$(PKG_VERSION)
PKG_INSTALL_DIR = $(TOPDIR)/built
CP = cp -fpR
INSTALL_DIR = install -d
INSTALL_BIN = install -m 755
INSTALL_CONF = install -m 600
package:
\t@echo depends: $(PKG_BUILD_DEPENDS)
\t$(Build/Prepare)
\t$(call Py3Package/apctl/install,$(TOPDIR)/root)
"""


def test_the_makefiles_recipes_gather_the_source_and_install_the_files(tmp_path):
    for name in ("package.mk", "feeds/packages/lang/python/python3-package.mk", "built/usr/bin/apctl"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "rules.mk").write_text(RULES_MK)
    (tmp_path / "linked").symlink_to(FILES.parent)
    # OpenWrt 23.05 and 24.10 have Python 3.11, and no package of setuptools for the host.
    for python, depends in (("3.11", "depends:"), ("3.13", "depends: python-setuptools/host")):
        made = run("make", "-C", tmp_path / "linked", f"TOPDIR={tmp_path}", f"PYTHON3_VERSION={python}")
        assert depends in made.stdout.splitlines()

    source = tmp_path / f"apctl-{__version__}"
    assert (source / "pyproject.toml").exists()
    assert [path for path in source.rglob("*") if not path.exists()] == [], "a link leads outside"
    root = tmp_path / "root"
    installed = {str(path.relative_to(root)) for path in root.rglob("*") if path.is_file()}
    assert installed == {"usr/bin/apctl", "etc/init.d/apctl", "etc/config/apctl"}


def test_installing_the_package_starts_nothing(init):
    assert init(SHIPPED, "start") == {}


def test_every_setting_is_a_uci_option_that_becomes_a_flag(init):
    uci = re.sub(r"#(option|list)", r"\1", ENABLED) + "\tlist exclude 'vi'\n"
    command = init(uci, "start")["radio0"]
    flags = {word.partition("=")[0].replace("--no-dry", "--dry") for word in command[3:]}
    # `apctl status` and `apctl restore` would not find a daemon with another state_dir.
    assert flags == {each.flag for each in CONTROLLER_OPTIONS + AC_OPTIONS + DAEMON_OPTIONS} - {"--state-dir"}

    command.remove("--no-monitor")  # which excludes --monitor
    loaded = parse(command)
    assert loaded.settings.tune == {"cw", "txop", "ap"}
    assert [settings.exclude for settings in loaded.settings.ac] == [False, False, True, True]
    assert loaded.settings.ac[Ac.BE].cw_ceiling == 255
    assert loaded.daemon.monitor == "mon0"
    assert not loaded.daemon.dry_run


def test_a_misspelt_switch_is_refused_rather_than_read_as_off(init, capsys):
    with pytest.raises(SystemExit):
        parse(init(ENABLED.replace("dry_run '0'", "dry_run 'ture'"), "start")["radio0"])
    assert "ture" in capsys.readouterr().err


def test_each_radio_is_an_instance(init):
    second = "config radio 'radio1'\n\toption enabled 'yes'\n\toption ifname 'wlan1'\n\toption dry_run 'on'\n"
    assert list(init(ENABLED + second, "start")) == ["radio0", "radio1"]
    assert init(ENABLED + second, "start", "radio1") == {"radio1": ["apctl", "run", "wlan1", "--dry-run"]}


def test_run_status_and_restore_with_only_the_feeds_packages(bed, network, init):
    installed = {
        path.name for path in cached_environment().parents[1].glob("lib/*/site-packages/*.dist-info")
    }
    assert installed == {"numpy-1.24.4.dist-info", "pyroute2-0.7.9.dist-info"}
    apctl = install_apctl(bed.folder)
    command = init(ENABLED + "\tlist cw_ceiling 'BE=31'\n", "start")["radio0"]
    daemon = bed.daemon(*command[2:], apctl=apctl)
    network.crowd.start()
    assert network.wait_steered()[Ac.BE].cwmax <= 31

    status = json.loads(run(apctl, "status", "--json").stdout)
    assert status["state"] == "controlling"
    assert status["associated"] == len(network.clients.addresses)

    daemon.stop(signal.SIGKILL)
    init(ENABLED, "stop", env={"PATH": f"{apctl.parent}:{os.environ['PATH']}"})
    network.assert_left_as_found()
