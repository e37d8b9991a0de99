"""Every example in the manual is run, a page at a time, in a copy of the sample folder.

How a fenced block is tested depends on its first line:

    console          each "$" command is run, and must print the lines shown under it
    console approx   likewise, but predicted numbers may be off by 2 % or 0.5
    python           is run; a page's blocks share their names
    title="name"     is written to that file first, or added to it with `append`
    toml             is loaded as a study; a part of one is first put into the sample's
    sh, bat, text    for installing, clusters, benchmarks and synopses, which a test cannot run:
                     `fieldcast` lines must parse, and scripts and make targets must exist
"""

import re
import shlex
import shutil
import sys
import tomllib
import warnings
from pathlib import Path

import pytest
import typer

import fieldcast
from fieldcast.cli import app, main
from worlds import ROOT, SAMPLE

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^ *```(\w*)([^\n]*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
# Their studies need files of their own, which study/test_study_docs.py makes.
STUDIES_LOADED_ELSEWHERE = ("study-file.md", "transmitters.md", "antennas.md")


SLOW_PAGES = ("planning.md", "interference.md", "p1812.md", "services.md", "README.md")


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def pages_with(*kinds):
    pages = [page for page in PAGES if any(kind in kinds for kind, _, _ in blocks(page))]
    pages = [pytest.param(p, marks=[pytest.mark.slow] * (p.name in SLOW_PAGES)) for p in pages]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def is_near(shown, printed):
    if NUMBER.sub("0", shown).split() != NUMBER.sub("0", printed).split():
        return False
    expected, found = (
        [float(number.replace(",", "")) for number in NUMBER.findall(line)]
        for line in (shown, printed)
    )
    return found == pytest.approx(expected, rel=0.02, abs=0.5)


def is_printed(shown, printed, approx):
    if shown.strip() == "..." or " ".join(shown.split()) in " ".join(printed.split()):
        return True
    return approx and any(is_near(shown, line) for line in printed.splitlines())


def run_console(text, approx, monkeypatch, capsys):
    assert text.startswith("$ ")
    for example in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, *shown = example.splitlines()
        words = shlex.split(command, comments=True)
        if words[0] == "cd":
            monkeypatch.chdir(words[1])
            continue
        assert words[0] == "fieldcast"
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as exited:
            main()
        printed = "".join(capsys.readouterr())
        assert exited.value.code == 2 * any(line.startswith("error:") for line in shown), printed
        for line in shown:
            assert is_printed(line, printed, approx), f"{command}\n{printed}"


def load_in_sample(text):
    sample, part = tomllib.loads((SAMPLE / "study.toml").read_text("utf-8")), tomllib.loads(text)
    for name in re.findall(r'"([\w-]+\.(?:tif|gpkg|shp|csv))"', text):
        Path(name).touch()  # loading asks only that they exist
    for key, value in part.items():
        sample[key] = sample.get(key, {}) | value if isinstance(value, dict) else value
    fieldcast.Study(**sample)


@pages_with("console", "python", "toml", "csv")
def test_examples_run_as_shown(page, tmp_path, monkeypatch, capsys):
    from_nothing = "$ fieldcast init" in page.read_text("utf-8")
    monkeypatch.chdir(tmp_path if from_nothing else shutil.copytree(SAMPLE, tmp_path / "sample"))
    names = {}
    for kind, options, text in blocks(page):
        if title := re.search(r'title="(.+?)"', options):
            with Path(title[1]).open("a" if "append" in options else "w", encoding="utf-8") as file:
                file.write(text)
        elif kind == "console":
            run_console(text, "approx" in options, monkeypatch, capsys)
        elif kind == "python":
            with warnings.catch_warnings(action="ignore"):
                exec(text, names)
        elif kind == "toml" and page.name not in STUDIES_LOADED_ELSEWHERE:
            load_in_sample(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_escapes_the_tests(page):
    found = blocks(page)
    for number, (kind, options, _) in enumerate(found):
        if title := re.search(r'title="(.+?)"', options):
            used = [text for _, _, text in found[number + 1 :] if title[1] in text]
            assert used, f"no later example reads {title[1]}"
        else:
            assert kind in ("console", "python", "toml", "sh", "bat", "text", "mermaid")


def parse(words):
    """Raise if the command line would refuse these words, and run nothing."""
    command = typer.main.get_command(app)
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    command.make_context("fieldcast", words)


@pages_with("sh", "bat", "text")
def test_commands_that_cannot_be_run_here_exist(page):
    lines = "".join(text for kind, _, text in blocks(page) if kind in ("sh", "bat", "text"))
    for line in lines.replace("\\\n", " ").replace(".venv\\Scripts\\", "").splitlines():
        program, _, rest = line.partition(" ")
        if program == "fieldcast" and not rest.startswith(" "):
            parse(shlex.split(rest, comments=True))
        elif program == "make":
            assert f"\n{rest.split()[0]}:" in (ROOT / "Makefile").read_text("utf-8")
        elif program == "python" and not rest.startswith("-"):
            assert (ROOT / rest.split()[0]).is_file()


def test_the_commands_in_the_help_and_the_template_parse():
    texts = typer.main.get_command(app).help
    texts += (ROOT / "coverage/fieldcast/study/template/study.toml").read_text("utf-8")
    examples = re.findall(r"^#? +fieldcast (.+?)(?:  .*)?$", texts, re.MULTILINE)
    assert len(examples) == 5
    for example in examples:
        parse(example.split())


def test_a_wrong_example_is_caught():
    with pytest.raises(Exception, match="--thread"):
        parse(["run", "study.toml", "-o", "out", "--thread", "2"])
    assert is_printed("Margin -18.8 dB", "  Margin  -18.6  dB", approx=True)
    assert not is_printed("Margin -18.8 dB", "  Margin  -18.6  dB", approx=False)
    assert not is_printed("Margin -18.8 dB", "  Margin  -17.8  dB", approx=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []
