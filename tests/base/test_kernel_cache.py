"""The kernel cache follows all that is compiled into a kernel, and nothing else."""

import importlib
import sys

import llvmlite
import numba
import pytest

from fieldcast_base import kernel_cache

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

SOURCES = {
    "toy_table.txt": "100 200",
    "toy_constants.py": """
from pathlib import Path
from typing import NamedTuple
import numpy as np
RADIUS = 1.0
OFFSET = 10.0
UNUSED = 7
TABLE = np.loadtxt(Path(__file__).with_name("toy_table.txt"))
class Pair(NamedTuple):
    first: float
    second: float
""",
    "toy_formulas.py": """
from fieldcast_base.jit import compiled_form_of, scalar
from toy_constants import RADIUS
@scalar
def scaled(x, extra=0.0):
    return x * RADIUS + extra
def twin(x):
    return x
@compiled_form_of(twin)
def _twin(x):
    return lambda x: x + 0.0
""",
    "toy_kernel.py": """
import toy_constants
from fieldcast_base.jit import kernel
from toy_formulas import scaled, twin
@kernel
def total(pair):
    return twin(scaled(pair.first)) + toy_constants.OFFSET + toy_constants.TABLE[0]
""",
}


class Project:
    """A few modules with one kernel, which each run imports afresh."""

    def __init__(self, folder):
        self.folder = folder

    def edit(self, name, old, new):
        assert old in SOURCES[name]
        (self.folder / name).write_text(SOURCES[name].replace(old, new))

    def run(self):
        """Return the kernel's result, and whether it had to be compiled."""
        kernel_cache._toolchain.cache_clear()
        try:
            module = importlib.import_module("toy_kernel")
            result = module.total(module.toy_constants.Pair(first=2.0, second=3.0))
            return result, bool(module.total.stats.cache_misses)
        finally:
            kernel_cache._toolchain.cache_clear()
            for name in SOURCES:
                sys.modules.pop(name.removesuffix(".py"), None)


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name, text in SOURCES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.config.reload_config()
    project = Project(tmp_path)
    assert project.run() == (112, True)
    yield project
    monkeypatch.undo()
    numba.config.reload_config()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("toy_constants.py", "RADIUS = 1.0", "RADIUS = 4.0", 118),
        ("toy_constants.py", "OFFSET = 10.0", "OFFSET = 20.0", 122),
        ("toy_constants.py", "first: float\n    second", "second: float\n    first", 112),
        ("toy_table.txt", "100", "300", 312),
        ("toy_formulas.py", "x * RADIUS", "x + RADIUS", 113),
        ("toy_formulas.py", "extra=0.0", "extra=5.0", 117),
        ("toy_formulas.py", "x + 0.0", "x + 6.0", 118),
    ],
)
def test_a_change_to_anything_compiled_in_is_compiled(project, name, old, new, expected):
    project.edit(name, old, new)
    assert project.run() == (expected, True)


def test_other_changes_compile_nothing(project):
    project.edit("toy_constants.py", "UNUSED = 7", "UNUSED = 8")
    project.edit("toy_kernel.py", "@kernel", "# A comment moves the lines.\n@kernel")
    assert project.run() == (112, False)


@pytest.mark.parametrize("library", [numba, llvmlite])
def test_another_compiler_compiles_again(project, monkeypatch, library):
    monkeypatch.setattr(library, "__version__", "99.0")
    assert project.run() == (112, True)


def test_another_release_compiles_again(project, monkeypatch):
    (project.folder / "fieldcast").mkdir()
    (project.folder / "fieldcast/__init__.py").touch()
    monkeypatch.delitem(sys.modules, "fieldcast", raising=False)
    importlib.invalidate_caches()
    for version, compiled in [("8.0", True), ("8.0", False), ("9.0", True)]:
        (project.folder / "fieldcast/_version.py").write_text(f"__version__ = '{version}'")
        assert project.run() == (112, compiled)


def flip_a_bit(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[::-1],
        lambda content: flip_a_bit(content, 3),
        lambda content: flip_a_bit(content, len(content) // 3),
    ],
)
def test_a_damaged_entry_is_compiled_again_and_mended(project, damage):
    (entry,) = (project.folder / "cache").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert project.run() == (112, True)
    assert project.run() == (112, False)


def test_kernels_run_where_no_cache_can_be_written(project):
    (project.folder / "cache").rename(project.folder / "moved")
    (project.folder / "cache").write_text("a file is in the way")
    assert project.run() == (112, True)
