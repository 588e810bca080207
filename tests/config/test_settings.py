"""Flags and the config file give the same settings, and refuse the same nonsense."""

import argparse
import codecs
import dataclasses
import json
import os
import tomllib
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apctl import config
from apctl.config import Config, DaemonOptions, options
from apctl.config.schema import json_schema
from apctl.core.settings import AcSettings, Settings
from apctl.dot11.edca import Ac, Knob
from apctl.errors import InputError

DEFAULTS = Settings().ac
EVERYTHING = """\
# Café, for the encodings' sake
min_gain = 0.1
feedback = false
[ac.be]
cw_floor = 15
cw_ceiling = 255
deadline_us = 900
[ac.Vo]
exclude = true
call_delay_us = "off"
[daemon]
hostapd_dir = "/a"
hostapd_config = "/b.conf"
state_dir = "/c"
monitor = "mon0"
metrics = 9000
socket_group = 101
dry_run = true
"""
EVERYTHING_AS_FLAGS = (
    "--min-gain 0.1 --no-feedback --cw-floor be=15 --cw-ceiling BE=255 --deadline-us Be=900 --exclude vo "
    "--call-delay-us VO=off --hostapd-dir /a --hostapd-config /b.conf --state-dir /c --monitor mon0 "
    "--metrics 9000 --socket-group 101 --dry-run"
)
EVERYTHING_LOADED = Config(
    Settings(
        ac=(
            DEFAULTS[Ac.BK],
            dataclasses.replace(DEFAULTS[Ac.BE], cw_floor=15, cw_ceiling=255, deadline_us=900),
            AcSettings(call_delay_us=25_000),
            AcSettings(exclude=True),
        ),
        min_gain=0.1,
        feedback=False,
    ),
    DaemonOptions(Path("/a"), Path("/b.conf"), Path("/c"), "mon0", ("127.0.0.1", 9000), "101", True),
)


def from_flags(*flags):
    parser = argparse.ArgumentParser(exit_on_error=False)
    config.add_arguments(parser, daemon=True)
    return config.load(parser.parse_args(flags))


@pytest.fixture(scope="module")
def from_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "apctl.toml"

    def load(content, *flags):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return from_flags("--config", str(path), *flags)

    return load


@pytest.fixture
def refusal(from_file):
    def message(content, *flags):
        with pytest.raises(InputError) as refused:
            from_file(content, *flags)
        return str(refused.value)

    return message


def test_the_file_and_the_flags_set_every_setting_alike(from_file):
    assert from_file(EVERYTHING) == from_flags(*EVERYTHING_AS_FLAGS.split()) == EVERYTHING_LOADED


@pytest.mark.parametrize(
    ("cls", "table"),
    [
        (Settings, options.CONTROLLER_OPTIONS),
        (AcSettings, options.AC_OPTIONS),
        (DaemonOptions, options.DAEMON_OPTIONS),
    ],
)
def test_every_field_is_an_option_with_an_example_and_a_line_in_the_manual(cls, table, checkout):
    assert {field.name for field in dataclasses.fields(cls)} - {"ac"} == {option.key for option in table}
    example = (checkout / "config/apctl.toml").read_text()
    manual = (checkout / "docs/configuration.md").read_text()
    for option in table:
        assert f"{option.key} = " in example
        assert f"`{option.key}`" in manual


def test_the_example_states_the_defaults_and_its_commented_keys_are_valid(from_file, checkout):
    example = (checkout / "config/apctl.toml").read_text()
    assert from_file(example) == from_file("") == from_flags() == Config()
    uncommented = "\n".join(
        line[1:] if line[1:2].isalpha() and line[0] == "#" else line for line in example.split("\n")
    )
    assert from_file(uncommented).daemon.monitor == "mon0"


def test_the_command_prints_that_example(apctl, checkout):
    assert apctl("example", "config", check=True).stdout == (checkout / "config/apctl.toml").read_text()


def test_a_file_read_in_another_process_gives_the_same_settings_and_refusals(tmp_path):
    args = argparse.Namespace(config=tmp_path / "apctl.toml")
    args.config.write_text(EVERYTHING)
    assert config.load(args, isolated=True) == EVERYTHING_LOADED
    args.config.write_text("min_gian = 0")
    with pytest.raises(InputError, match="did you mean min_gain"):
        config.load(args, isolated=True)


def test_a_flag_wins_over_the_file_and_leaves_the_rest(from_file):
    loaded = from_file(
        EVERYTHING, "--cw-floor", "BE=31", "--cw-floor", "VI=7", "--deadline-us", "BE=off", "--no-dry-run"
    )
    assert loaded.settings.ac[Ac.BE] == dataclasses.replace(DEFAULTS[Ac.BE], cw_floor=31, cw_ceiling=255)
    assert loaded.settings.ac[Ac.VI] == AcSettings(cw_floor=7, call_delay_us=25_000)
    assert loaded.daemon == dataclasses.replace(EVERYTHING_LOADED.daemon, dry_run=False)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF8 * 2, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(from_file, mark, encoding, newline):
    assert from_file(mark + EVERYTHING.replace("\n", newline).encode(encoding)) == EVERYTHING_LOADED


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("min_gian = 0.1", "unknown key min_gian; did you mean min_gain?"),
        ("Min-Gain = 0.1", "did you mean min_gain?"),
        ("[ac.be]\ndeadline = 900", "unknown key ac.BE.deadline; did you mean deadline_us?"),
        ("[ac.voice]", "did you mean VO?"),
        ("[ac.XX]", "the keys here are BK, BE, VI, VO"),
        ("[deamon]", "did you mean daemon?"),
        ("[be]", "it belongs in [ac]"),
        ("monitor = 'mon0'", "it belongs in [daemon]"),
        ("[daemon]\nmin_gain = 0.1", "it belongs at the top of the file"),
        ("[ac.be]\n[ac.BE]", "ac has BE twice"),
        ("ac = 3", "ac must be a table, not 3"),
        ("feedback = 'no'", 'feedback must be true or false, not "no"'),
        ("[ac.BE]\ncw_floor = true", "ac.BE.cw_floor must be a whole number"),
        ("[ac.BE]\ndeadline_us = true", "ac.BE.deadline_us must be a number of microseconds"),
        ("[ac.BE]\ncw_floor = 63\ncw_ceiling = 15", "BE: cw_floor (63) is above cw_ceiling (15)"),
        ("\nmin_gain = 0,1\n", "line 2"),
        ("min_gain =\u00a00.1", "Retype its spaces"),
        ("min_gain = '0.1'", "drop the quotes"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("[ac.BE]\ndeadline_us = '900'", "drop the quotes"),
        (b"# caf\xe9\n[daemon]\nstate_dir = '/caf\xe9'", "not UTF-8 at line 3"),
        ('[daemon]\nstate_dir = "/表示"'.encode("cp932"), "save the file as UTF-8"),
        (b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00", "not a text file"),
        (codecs.BOM_UTF16_LE + b"a\0b", "cut short"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_file_is_refused_with_its_cause(refusal, content, words):
    assert words in refusal(content)


def test_all_problems_are_named_at_once(refusal):
    message = refusal("min_gain = 7\nfeedbak = true")
    assert "min_gain must be" in message
    assert "did you mean feedback?" in message


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        *(("", "min_gain", value) for value in ("nan", "inf", "-0.1", "5")),
        *(("ac.BE", "cw_floor", value) for value in ("0", "4", "16", "2047", "-1")),
        *(("ac.BE", "deadline_us", value) for value in ("nan", "inf", "0", "-5", "'soon'")),
        *(("ac.BE", "txop_ceiling_us", value) for value in ("0", "94", "8192")),
        *(("daemon", "record_max_mb", value) for value in ("0", "nan", "100_000_000")),
        *(("daemon", "metrics", value) for value in ("0", "70000", "'localhost'", "'::1:80'")),
        *(("daemon", "monitor", value) for value in ("''", "'a/b'", "'sixteen-letters-'")),
        ("daemon", "state_dir", "''"),
    ],
)
def test_nonsense_is_refused_in_the_same_words_as_a_key_and_as_a_flag(refusal, table, key, value):
    in_file = refusal(f"{table}.{key} = {value}".lstrip("."))
    text = ("BE=" if table == "ac.BE" else "") + value.strip("'")
    with pytest.raises(argparse.ArgumentError) as as_flag:
        from_flags(f"--{key.replace('_', '-')}={text}")
    rule = as_flag.value.message.removeprefix("BE ").partition(", not ")[0]
    assert rule.startswith("must be")
    assert f"{key} {rule}" in in_file


@pytest.mark.parametrize(
    ("table", "key", "value", "advice"),
    [
        ("ac.VO", "call_delay_us", "10.000", "10 ms is written 10000"),
        ("ac.BE", "call_delay_us", "25", "25 ms is written 25000"),
        ("ac.BE", "call_delay_us", "25_000_000", "over a second"),
        ("ac.VI", "deadline_us", "1.500", "1.5 ms is written 1500"),
        ("ac.BE", "deadline_us", "250.000", "write 250000"),
        ("ac.BE", "cw_ceiling", "7", "exponent 7 is written 127"),
        ("ac.BK", "cw_floor", "1023", "was cw_ceiling meant?"),
        ("ac.BE", "txop_ceiling_us", "64", "64 is written 2048"),
        ("", "min_gain", "1", "1% is written 0.01"),
    ],
)
def test_an_absurd_number_is_warned_of_by_name_as_a_key_and_as_a_flag(
    from_file, caplog, table, key, value, advice
):
    from_file(f"{table}.{key} = {value}".lstrip("."))
    from_flags(f"--{key.replace('_', '-')}={table[3:]}{'=' if table else ''}{value}")
    in_file, as_flag = caplog.messages
    assert in_file == as_flag and in_file.startswith(f"{key} = ") and advice in in_file


def test_sensible_numbers_get_no_warning(from_file, caplog):
    from_file(EVERYTHING)
    from_flags(
        "--deadline-us", "VI=300,BE=1e4", "--call-delay-us", "BE=5000.0", "--txop-ceiling-us", "VO=512"
    )
    assert caplog.messages == []


def test_what_is_tuned_is_a_list_however_it_is_given(from_file, refusal):
    given = from_file("tune = ['cw', 'AP']"), from_file("tune = 'ap,cw'"), from_flags("--tune", "cw ap")
    assert {each.settings.tune for each in given} == {frozenset({Knob.CW, Knob.AP})}
    assert "tune must be one or more of cw, txop, ap" in refusal("tune = []")


def test_a_monitor_and_none_exclude_each_other_but_a_flag_wins(from_file, refusal):
    assert "exclude each other" in refusal("daemon = { monitor = 'mon0', no_monitor = true }")
    assert from_file("daemon.monitor = 'mon0'", "--no-monitor").daemon == DaemonOptions(no_monitor=True)


def test_a_floor_from_a_flag_is_checked_against_a_ceiling_from_the_file(refusal):
    assert "cw_floor (511) is above cw_ceiling (255)" in refusal(EVERYTHING, "--cw-floor", "BE=511")


@pytest.mark.parametrize(
    ("text", "address"),
    [(":80", ("127.0.0.1", 80)), ("0.0.0.0:80", ("0.0.0.0", 80)), ("[::1]:80", ("::1", 80))],
)
def test_metrics_stay_on_loopback_unless_a_host_is_named(text, address):
    assert from_flags("--metrics", text).daemon.metrics == address


def test_a_relative_path_starts_at_the_file(tmp_path):
    (tmp_path / "apctl.toml").write_text("daemon.state_dir = 'state'")
    assert from_flags("--config", str(tmp_path / "apctl.toml")).daemon.state_dir == tmp_path / "state"


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "No such file"), (".", "directory"), ("/dev/zero", "larger")]
)
def test_what_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        from_flags("--config", str(tmp_path / name))


_KEYS = [
    "min_gain",
    "ac",
    "ac.BE",
    "ac.vi.cw_floor",
    "ac.VO.deadline_us",
    "daemon.metrics",
    "daemon.state_dir",
]


@given(
    st.sampled_from(_KEYS),
    st.one_of(st.integers(), st.just(10**400), st.floats(), st.text(), st.lists(st.integers())),
)
def test_any_value_is_taken_or_refused_but_never_a_crash(from_file, key, value):
    try:
        loaded = from_file(f"{key} = {json.dumps(value).lower()}")
    except InputError as error:
        assert "apctl.toml" in str(error)
    else:
        assert 0 <= loaded.settings.min_gain <= 1


def test_the_json_schema_agrees_with_the_validator(checkout):
    jsonschema.Draft202012Validator.check_schema(json_schema())
    validator = jsonschema.Draft202012Validator(json_schema())
    validator.validate(tomllib.loads(EVERYTHING))
    validator.validate(tomllib.loads((checkout / "config/apctl.toml").read_text()))
    for bad in (
        "min_gian = 0",
        "min_gain = 2",
        "ac.be.cw_floor = 16",
        "ac.BE.deadline_us = 'soon'",
        "ac.XX = {}",
    ):
        assert not validator.is_valid(tomllib.loads(bad)), bad


def test_a_path_that_the_locale_cannot_spell_is_refused_by_name(apctl, tmp_path):
    (tmp_path / "apctl.toml").write_text("daemon.record = 'caf\u00e9.pcapng'", encoding="utf-8")
    ascii_locale = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = apctl("replay", tmp_path / "none", "--config", tmp_path / "apctl.toml", env=ascii_locale)
    assert done.returncode == 2
    assert "daemon.record must be a path that this locale (ascii) can spell" in done.stderr
