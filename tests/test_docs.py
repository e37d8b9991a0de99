"""Every example in the manual is run, in a copy of the sample folder."""

import re
import shlex
import shutil
import sys
import warnings

import pytest

from fieldcast.cli import main
from worlds import ROOT, SAMPLE

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def has_examples(page):
    return any(
        kind in ("console", "python") for kind, _, _ in BLOCK.findall(page.read_text("utf-8"))
    )


def run_console(text, monkeypatch, capsys):
    for example in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, *shown = example.splitlines()
        monkeypatch.setattr(sys, "argv", shlex.split(command, comments=True))
        assert sys.argv[0] == "fieldcast"
        with pytest.raises(SystemExit) as exited:
            main()
        printed = "".join(capsys.readouterr())
        assert exited.value.code == 2 * any(line.startswith("error:") for line in shown), printed
        for line in shown:
            assert line.strip() == "..." or " ".join(line.split()) in " ".join(printed.split())


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_examples_run_as_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(SAMPLE, tmp_path / "sample"))
    names = {}
    for kind, options, text in BLOCK.findall(page.read_text("utf-8")):
        if title := re.search(r'title="(.+?)"', options):
            (tmp_path / "sample" / title[1]).write_text(text, "utf-8")
        elif kind == "console":
            run_console(text, monkeypatch, capsys)
        elif kind == "python":
            with warnings.catch_warnings(action="ignore"):
                exec(text, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []
