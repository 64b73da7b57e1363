"""Independent coordinates, each with its own one-dimensional distribution."""

from typing import Any, final

import attrs
import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.numerics.labels import points_for
from samplerkit.targets.base import Target, ends_of
from samplerkit.targets.evaluation import log_densities


@final
@attrs.frozen(eq=False, slots=False)
class Product(Target):
    """What a list or dict of distributions stands for. One that is given several times is asked once for them
    all."""

    parts: list[Target]
    coordinate_names: tuple[str, ...] | None = None

    vectorized = True

    def __attrs_post_init__(self) -> None:
        groups: dict[int, tuple[Target, list[int]]] = {}
        for i, part in enumerate(self.parts):
            groups.setdefault(id(part), (part, []))[1].append(i)
        normalized = all(part.normalized for part in self.parts)
        vars(self).update(dim=len(self.parts), normalized=normalized, _groups=list(groups.values()))

    def log_density(self, x: Array) -> Any:
        points = points_for(self, x)
        rows = points.reshape(-1, self.dim)
        terms = np.empty(rows.shape)
        for part, columns in vars(self)["_groups"]:
            terms[:, columns] = log_densities(part, rows[:, columns].reshape(-1, 1)).reshape(
                len(rows), len(columns)
            )
        terms[(terms == -np.inf).any(axis=1)] = -np.inf  # also where another coordinate is at a pole
        return terms.sum(axis=1).reshape(points.shape[:-1])[()]

    def support(self) -> tuple[Array, Array]:
        lower, upper = np.transpose([ends_of(part) for part in self.parts])
        return lower, upper

    def independent_coordinates(self) -> list[Target]:
        return self.parts

    def draw(self, size: int, rng: np.random.Generator) -> Array | None:
        return _columns([part.draw(size, rng) for part in self.parts], size)

    def draw_between(self, lower: Any, upper: Any, size: int, rng: np.random.Generator) -> Array | None:
        ends = (np.broadcast_to(end, self.dim).tolist() for end in (lower, upper))
        return _columns(
            [part.draw_between(a, b, size, rng) for part, a, b in zip(self.parts, *ends, strict=True)], size
        )


def _columns(drawn: list[Any], size: int) -> Array | None:
    return (
        None
        if any(one is None for one in drawn)
        else np.column_stack([np.reshape(one, size) for one in drawn])
    )
