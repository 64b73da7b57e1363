"""What is known about a run besides its draws, and its form as JSON in saved files."""

from __future__ import annotations

import json
from collections import Counter
from typing import Any

import attrs
from attrs.validators import deep_iterable, deep_mapping, instance_of

from samplerkit.results.outputs import Shapes
from samplerkit.version import __version__


def _field(kind: Any, **options: Any) -> Any:
    return attrs.field(validator=instance_of(kind), **options)


def _optional_tuple(values: Any) -> tuple[int, ...] | None:
    return None if values is None else tuple(values)


def _as_shapes(shapes: Any) -> Shapes:
    return tuple(tuple(map(int, shape)) for shape in shapes)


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
    fixed: tuple[int, ...] | None = attrs.field(default=None, converter=_optional_tuple)
    """The coordinates that the region holds constant. None for a Gibbs model."""
    unreached: str = _field(str, default="")
    """Why the chains may have missed a piece of the region or other mass, if so."""

    outputs: Shapes = attrs.field(default=(), converter=_as_shapes)

    @fixed.validator
    def _check(self, _: object, fixed: Any) -> None:
        if not all(isinstance(i, int) and 0 <= i < len(self.names) for i in fixed or ()):
            raise ValueError("fixed must list coordinates")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Also from a pickle of an older release."""
        for name, value in _completed(state).items():
            object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def to_json(self, **more: Any) -> str:
        """With the seed as text, since many readers of JSON would round it."""
        return json.dumps({**attrs.asdict(self), "seed": str(self.seed), **more})

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> Record:
        fields = {name: _completed(header)[name] for name in attrs.fields_dict(cls)}
        fields["seed"] = int(fields["seed"])
        return cls(**fields)


def _completed(fields: dict[str, Any]) -> dict[str, Any]:
    """A file of release 1.0.0 does not say which coordinates are fixed, so any may be."""
    return {"fixed": tuple(range(len(fields["names"]))), "unreached": "", "outputs": ()} | fields


def plain_counts(counts: Counter[str]) -> dict[str, Any]:
    return {name: int(count) if float(count).is_integer() else float(count) for name, count in counts.items()}
