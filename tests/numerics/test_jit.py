"""The compilation cache never runs code that was stored for something else."""

import os
import subprocess
import sys

PROGRAM = """
from samplerkit.univariate.splits.power_law import clip

print(clip(5, 1, 2), clip(0.5, 1.0, 2.0), sum(clip.stats.cache_hits.values()))
"""


def test_swapped_and_torn_entries_are_compiled_again(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, text=True).split()

    assert run() == ["2", "1.0", "0"]
    assert run() == ["2", "1.0", "2"]
    first, second = tmp_path.rglob("*.nbc")
    content = first.read_bytes()
    second.write_bytes(content)
    first.write_bytes(content[: len(content) // 2])
    assert run() == ["2", "1.0", "0"]
    assert run() == ["2", "1.0", "2"]
