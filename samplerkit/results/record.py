"""What is known about a run besides its draws, and its form as JSON in saved files."""

from __future__ import annotations

import json
from collections import Counter
from typing import Any

import attrs
from attrs.validators import deep_iterable, deep_mapping, instance_of

from samplerkit.version import __version__


def _field(kind: Any, **options: Any) -> Any:
    return attrs.field(validator=instance_of(kind), **options)


@attrs.frozen
class Record:
    names: tuple[str, ...] = attrs.field(converter=tuple, validator=deep_iterable(instance_of(str)))
    method: str = _field(str)
    reason: str = _field(str)
    exact: bool = _field(bool)
    ensemble: bool = _field(bool)
    seed: int = _field(int)
    warmup: int = _field(int)
    thin: int = _field(int)
    stats: dict[str, float] = attrs.field(
        factory=dict, validator=deep_mapping(instance_of(str), instance_of((int, float)), instance_of(dict))
    )
    interrupted: bool = _field(bool, default=False)
    version: str = _field(str, default=__version__)

    def to_json(self, **more: Any) -> str:
        """With the seed as text, since many readers of JSON would round it."""
        return json.dumps({**attrs.asdict(self), "seed": str(self.seed), **more})

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> Record:
        fields = {name: header[name] for name in attrs.fields_dict(cls)}
        fields["seed"] = int(fields["seed"])
        return cls(**fields)


def plain_counts(counts: Counter[str]) -> dict[str, Any]:
    return {name: int(count) if float(count).is_integer() else float(count) for name, count in counts.items()}
