"""The commands shown in the README, the docs and --help parse; those that need no radio also run."""

import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from apctl.cli import COMMANDS, command_parser

CHECKOUT = Path(__file__).resolve().parents[2]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
NEED_NO_RADIO = ("simulate", "solve", "example", "replay")  # `paper` takes long, and has its own tests
OPERATORS = {"|", "||", "&&", "&", ";", ">", ">>", "<"}


def code_blocks(page, languages):
    return re.findall(rf"^ *```(?:{languages})\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)


def shown_lines(page):
    for block in code_blocks(page, "sh|bash|shell"):
        yield from block.replace("\\\n", " ").splitlines()
    for block in code_blocks(page, "console"):
        yield from re.findall(r"^ *[$#] (.*)", block.replace("\\\n", " "), re.MULTILINE)


def invocations(line):
    """The arguments of each apctl command in a shell line, with the file that its output goes to."""
    if "apctl " not in line:
        return
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    words = [*lexer, ";"]
    start = 0
    for end, word in enumerate(words):
        if word in OPERATORS:
            command = words[start:end]
            start = end + 1
            for marker in ("sudo", "--"):
                command = command[command.index(marker) + 1 :] if marker in command else command
            if len(command) > 1 and Path(command[0]).name == "apctl":
                yield tuple(command[1:]), words[end + 1] if word == ">" else None


def commands_of(source):
    if source == "--help":
        examples = (importlib.import_module(f"apctl.commands.{name}").EXAMPLE for name in COMMANDS)
        lines = "\n".join(examples).splitlines()
    else:
        lines = shown_lines(source)
    return [found for line in lines for found in invocations(line)]


SOURCES = pytest.mark.parametrize("source", [*PAGES, "--help"], ids=lambda source: Path(source).name)


def test_the_first_screen_of_the_readme_has_the_two_commands():
    first_screen = PAGES[0].read_text().splitlines()[:25]
    for script, command in (("scripts/apctl", "scripts/apctl simulate"), ("scripts/test", "scripts/test")):
        assert any(line.startswith(command) for line in first_screen)
        assert (CHECKOUT / script).stat().st_mode & 0o111
    assert (("simulate",), None) in commands_of(PAGES[0])


@SOURCES
def test_every_command_shown_parses(source):
    for (name, *arguments), _ in commands_of(source):
        if not name.startswith("-") and "--help" not in arguments:
            assert name in COMMANDS
            command_parser(name).parse_args(arguments)  # exits on an error


@pytest.fixture(scope="module")
def succeeded():
    """Commands that touch no file, and so need run only once."""
    return set()


@pytest.fixture(scope="module")
def capture(apctl, tmp_path_factory):
    path = tmp_path_factory.mktemp("docs") / "air.pcap"
    apctl("simulate", "quiet", "--duration", "1", "--pcap", path, check=True)
    return path


@SOURCES
def test_commands_that_need_no_radio_run_in_the_order_shown(source, apctl, tmp_path, succeeded, capture):
    for block in code_blocks(source, "toml") if source in PAGES else ():
        if named := re.match(r"# (\S+\.toml)\n", block):  # a file that the reader is told to write
            (tmp_path / Path(named[1]).name).write_text(block)
    for arguments, output in commands_of(source):
        if arguments[0] not in NEED_NO_RADIO or (arguments in succeeded and not output):
            continue
        args = command_parser(arguments[0]).parse_args(arguments[1:])
        if arguments[0] == "replay":
            if args.capture == "-" or Path(args.capture).is_absolute() or args.bssid:
                continue
            if not (tmp_path / args.capture).exists():  # the reader's own capture
                (tmp_path / args.capture).symlink_to(capture)
        before = set(tmp_path.iterdir())
        printed = apctl(*arguments, cwd=tmp_path, check=True).stdout
        assert printed
        if output and not Path(output).is_absolute():
            (tmp_path / Path(output).name).write_text(printed)
        if set(tmp_path.iterdir()) == before:
            succeeded.add(arguments)


def test_the_python_example_runs(tmp_path, capture):
    (example,) = code_blocks(CHECKOUT / "docs/commands.md", "python")
    (tmp_path / "air.pcap").symlink_to(capture)
    done = subprocess.run([sys.executable, "-c", example], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "apctl is not needed here" in done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_nothing_is_installed_by_name(page):
    text = page.read_text()
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    # The name is not ours on PyPI.
    assert not re.search(r"""pipx?3? install( -\S+)* ['"]?apctl(\[[\w,]+\])?['"]?(\s(?!@)|`|$)""", text)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
