import subprocess
import sys

SHARING = """
import numpy as np
from core.inference.compiled.compiler import kernel, kernel_of_routines, routine

@routine
def fill(unused, cells, value):
    for i in range(len(cells)):
        cells[i] = value

@kernel_of_routines
def whole(unused, cells, value):
    fill(unused, cells, value)

@kernel
def plain(unused, cells, value):
    fill(unused, cells, value + 1)

for each, expected in ((whole, 3), (plain, 4)):
    each(np.zeros(2), cells := np.zeros(5), 3.0)
    assert (cells == expected).all()
"""


def test_a_kernel_never_calls_the_copy_of_a_routine_that_an_earlier_one_has_rewritten(tmp_path):
    (script := tmp_path / "sharing.py").write_text(SHARING)
    for _ in ("compiling", "from the cache"):
        command = [
            sys.executable,
            "-c",
            f"import sys; sys.path.append({str(tmp_path)!r}); import {script.stem}",
        ]
        assert subprocess.run(command).returncode == 0
