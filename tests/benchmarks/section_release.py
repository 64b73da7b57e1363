"""This checkout against release 1.0.0, taken from git: the same seeded jobs under each, in turn."""

import contextlib
import gc
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from measure import effective_sizes, row, short
from problems import PROBLEMS, bare, in_python

import samplerkit as sk

ROOT, RELEASE = Path(__file__).parents[2], "8518ef3"
METHODS = ["auto", "gibbs", "latent", "aurs", "rejection", "tilting", "hmc", "hit-and-run"]


def lkj():
    from samplerkit_correlation import LKJ, correlation_bounds

    return LKJ(8, 2), correlation_bounds(8, [(i, j, 0.1, 0.9) for i in range(8) for j in range(i)])


def jobs():
    """By group and name: the problem, the method, and the draws a chain."""
    for name, make in PROBLEMS.items():
        for method in METHODS:
            slow = method == "hit-and-run" or (name, method) == ("dirichlet-ordered", "rejection")
            yield method, name, make, method, (4000 if slow else 80_000) // make()[0].dim
    normal, disc = PROBLEMS["disc"]()
    yield "a Python region", "disc", lambda: (normal, in_python(disc)), "gibbs", 1000
    yield "a Python density", "disc", lambda: (bare(normal), disc), "gibbs", 1000
    yield "one draw", "box", lambda: (normal, sk.Box([1, 1], 2)), "auto", 1
    yield "LKJ", "lkj", lkj, "auto", 1000


def work():
    warnings.simplefilter("ignore")
    found = {}
    for group, name, make, method, draws in jobs():
        try:
            sk.sample(*make(), method=method, draws=2, warmup=2, rng=0)
        except sk.UnsupportedError:
            continue
        gc.collect()  # or a full collection may land in one short job
        began = time.perf_counter()
        values = sk.sample(*make(), method=method, draws=draws, rng=1).draws
        took, ess = time.perf_counter() - began, effective_sizes(values, False).min() if group == "LKJ" else 1
        found[f"{group}:{name}"] = took / ess, hashlib.sha256(np.ascontiguousarray(values)).hexdigest()
    print(json.dumps(found))


def under(tree, script=__file__, *arguments):
    paths = [tree, *tree.glob("plugins/*"), ROOT / "tests"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}
    return json.loads(subprocess.check_output([sys.executable, script, *arguments], env=environment))


@contextlib.contextmanager
def released():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "samplerkit", "plugins"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def main(settings):
    with released() as tree:
        old, new = zip(*((under(tree), under(ROOT)) for _ in range(settings.repeats)), strict=True)

    def best(runs, key):
        return min(run[key][0] for run in runs)

    row("job", "problems", "with the same draws", "speed over 1.0.0: geometric mean", "least", header=True)
    for group in dict.fromkeys(key.partition(":")[0] for key in old[0]):
        keys = [key for key in old[0] if key.startswith(f"{group}:")]
        ratios = np.divide(*(list(map(partial(best, runs), keys)) for runs in (old, new)))
        same = sum(old[0][key][1] == new[0][key][1] for key in keys)
        row(group, len(keys), same, f"{np.exp(np.log(ratios).mean()):.2f}", f"{ratios.min():.2f}")
    now, then = (short(1 / best(runs, "LKJ:lkj")) for runs in (new, old))
    print(f"\nLKJ: {now} effective draws a second, against {then}.")


if __name__ == "__main__":
    work()
