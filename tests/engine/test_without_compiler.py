"""Plain Python catches an index past the end of an array, which numba does not."""

import os
import subprocess
import sys

import every_kernel
import numpy as np
import pytest

from worlds import ROOT

UNCOMPILED = os.environ | {
    "NUMBA_DISABLE_JIT": "1",
    "PYTHONPATH": os.pathsep.join(sys.path),
}
KERNEL_TESTS = [
    *("tests/propagation/test_p1546.py", "tests/propagation/test_p1812_reference.py"),
    *("tests/summation", "tests/terrain/test_horizon.py"),
]


@pytest.mark.slow
def test_maps_are_the_same(tmp_path):
    every_kernel.write_inputs(tmp_path)
    subprocess.run([sys.executable, every_kernel.__file__, tmp_path], env=UNCOMPILED, check=True)
    with np.load(tmp_path / "maps.npz") as uncompiled:
        for name, values in every_kernel.maps(tmp_path).items():
            assert uncompiled[name] == pytest.approx(values, abs=0.02), name


@pytest.mark.slow
def test_the_kernels_pass_their_own_tests():
    """Less those that draw many Monte Carlo samples, which take minutes."""
    command = [sys.executable, "-m", "pytest", "-q", "-k", "not monte", *KERNEL_TESTS]
    done = subprocess.run(command, cwd=ROOT, env=UNCOMPILED, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
