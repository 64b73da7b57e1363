"""What a release made public may only grow. To record a new release, run this file with it installed:

python tests/test_public_surface.py > tests/data/surface-VERSION.json
"""

import inspect
import json
from pathlib import Path

import pytest

import samplerkit as sk
from samplerkit import testing

RECORDS = sorted((Path(__file__).parent / "data").glob("surface-*.json"))


def parameters(value):
    """Each as "name kind" or "name kind default"; None for what cannot be called."""
    if not callable(value) or (isinstance(value, type) and issubclass(value, BaseException)):
        return None
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" {p.default!r}")
        for p in inspect.signature(value).parameters.values()
    ]


def surface():
    found = {
        f"{prefix}{name}": getattr(module, name)
        for prefix, module in {"": sk, "testing.": testing, "registry.": sk.registry}.items()
        for name in module.__all__
    }
    line = sk.Normal(0, 1), sk.Interval(0, 1)
    returned = {
        "summary()": sk.sample(*line, rng=0).summary(),
        "compare()": sk.compare(*line, ["gibbs"], rng=0),
        "log_mass()": sk.log_mass(*line),
        "truncate()": sk.truncate(line[0], 0, 1),
    }
    for name, owner in (found | returned).items():
        if name in returned or (isinstance(owner, type) and not issubclass(owner, BaseException)):
            members = [member for member in dir(owner) if not member.startswith("_")]
            found |= {f"{name}.{member}": getattr(owner, member) for member in members}
    for kind in "target", "region", "univariate_sampler", "method":
        built_in = [name for name, owners in sk.registry.owners(kind).items() if "samplerkit" in owners]
        found |= {f"{kind} {name}": getattr(sk.registry, kind)(name) for name in built_in}
    return {name: parameters(value) for name, value in found.items()}


def has_only_grown(old, new):
    """Every call that was valid still is, and means the same."""
    if old is None or new is None:
        return old is None
    positional = [entry for entry in old if "POSITIONAL" in entry]

    def kept(entry, among):
        return any(
            other == entry or (entry.count(" ") == 1 and other.startswith(f"{entry} ")) for other in among
        )

    added = [entry for entry in new if entry.split()[0] not in {known.split()[0] for known in old}]
    return (
        all(kept(entry, new) for entry in old)
        and all(kept(entry, new[k : k + 1]) for k, entry in enumerate(positional))
        and all(entry.count(" ") > 1 or " VAR_" in entry for entry in added)
    )


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_the_surface_has_only_grown(record):
    old, new = json.loads(record.read_text()), surface()
    assert [name for name in old if name not in new or not has_only_grown(old[name], new[name])] == []


def test_what_counts_as_growth():
    old = parameters(lambda a, b=1, *, c=2: 0)
    assert RECORDS and has_only_grown(old, parameters(lambda a=0, b=1, d=3, *, e=4, c=2: 0))
    for changed in (
        lambda a, d=3, b=1, *, c=2: 0,
        lambda a, b=1: 0,
        lambda a, b=5, *, c=2: 0,
        lambda a, b=1, *, c=2, e: 0,
        lambda x, b=1, *, c=2: 0,
    ):
        assert not has_only_grown(old, parameters(changed))


if __name__ == "__main__":
    print(
        "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(surface().items())) + "\n}"
    )
