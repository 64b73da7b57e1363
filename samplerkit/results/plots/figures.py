"""The figures of a result and of a comparison."""

import itertools
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from samplerkit.errors import ArgumentError
from samplerkit.numerics.arguments import Array
from samplerkit.problem.problem import Problem
from samplerkit.results.names import variables
from samplerkit.results.plots.axes import (
    COLORS,
    GREY,
    bin_edges,
    default_columns,
    finish_marginal,
    heights,
    label,
    new_axes,
    stride,
    thinned,
    view,
)
from samplerkit.results.plots.outline import outline, padded
from samplerkit.results.record import Record
from samplerkit.results.table import Table, optional_module, unknown_key

_DEFAULT, _PAIRED, _MOST = 5, 6, 30
"""How many coordinates are shown unasked, are shown in pairs, and can be shown at all."""
_TRACES = 8


def plot_draws(draws: Array, record: Record, problem: Problem | None, coordinates: Any) -> Any:
    """A row with a trace and a marginal for each coordinate, beside a triangle of pairs."""
    pyplot = optional_module("matplotlib.pyplot", "plot")
    columns = (
        default_columns(draws, _DEFAULT) if coordinates is None else _as_columns(coordinates, record.names)
    )
    kept, names = thinned(draws, columns), [record.names[i] for i in columns]
    paired = np.flatnonzero(np.ptp(kept, axis=(0, 1)))[:_PAIRED].tolist()
    height = max(1.35 * len(columns) + 1.2, 4.6 if len(paired) > 1 else 2.8)
    widths = [6.4, min(height, 8)] if len(paired) > 1 else [8.0]
    figure = pyplot.figure(figsize=(sum(widths), height), layout="constrained")
    figure.suptitle(_title(draws.shape, record, len(columns)), size=11)
    halves = figure.subfigures(1, len(widths), width_ratios=widths, squeeze=False)[0]

    rows = halves[0].add_gridspec(len(columns), 2, width_ratios=[3, 2])
    step = stride(draws[:_TRACES], 2000)
    for row, (column, name) in enumerate(zip(columns, names, strict=True)):
        axes = new_axes(halves[0], rows[row, 0])
        _trace(axes, draws[:_TRACES, ::step, column], step)
        axes.set(ylabel=label(name, 18), xlabel="draw" if step == 1 else f"draw (1 in {step:,} shown)")
        _marginal(new_axes(halves[0], rows[row, 1]), kept[:, :, row], name, record)

    if len(paired) > 1:
        size = len(paired) - 1
        spare = [max(height - widths[1], 1e-3) / widths[1] * size]  # keeps the panels square in a tall figure
        cells = halves[1].add_gridspec(size + 1, size, height_ratios=[1] * size + spare)
        for (left, i), (below, j) in itertools.combinations(enumerate(paired), 2):
            axes = new_axes(halves[1], cells[below - 1, left])
            _pair(axes, kept[:, :, [i, j]], problem, (columns[i], columns[j]), size)
            axes.set_xlabel(label(names[i], 18) if below == size else "")
            axes.set_ylabel(label(names[j], 18) if left == 0 else "")
            if size > 2:  # with fewer there may be outlines, which give each panel its own limits
                axes.locator_params(nbins=3)
                axes.tick_params(labelbottom=below == size, labelleft=left == 0)
    return figure


def _as_columns(coordinates: Any, names: Sequence[str]) -> list[int]:
    if isinstance(coordinates, slice):
        coordinates = range(len(names))[coordinates]
    single = isinstance(coordinates, str) or not isinstance(coordinates, Iterable)
    found, columns = variables(names), list[int]()
    for item in [coordinates] if single else coordinates:
        if isinstance(item, str):
            if item not in found and item not in names:
                raise unknown_key("coordinate", item, found)
            start, shape = found[item] if item in found else (names.index(item), ())
            columns += range(start, start + math.prod(shape))
        elif (
            isinstance(item, numbers.Integral)
            and not isinstance(item, bool)
            and -len(names) <= int(item) < len(names)
        ):
            columns.append(int(item) % len(names))
        else:
            raise ArgumentError(f"coordinates must be names, or indices below {len(names)}, not {item!r:.80}")
    columns = list(dict.fromkeys(columns))
    if not 1 <= len(columns) <= _MOST:
        raise ArgumentError(f"coordinates must pick 1 to {_MOST} coordinates, not {len(columns)}")
    return columns


def _title(shape: tuple[int, ...], record: Record, shown: int) -> str:
    lanes, draws, dim = shape
    lane = ("walker" if record.ensemble else "chain") + "s" * (lanes > 1)
    title = f"{label(record.method)}: {lanes} {lane} of {draws:,} {'exact ' * record.exact}draws"
    return (
        title + f", {_TRACES} traced" * (lanes > _TRACES) + f"; {shown} of {dim} coordinates" * (shown < dim)
    )


def _trace(axes: Any, lanes: Array, step: int) -> None:
    for values, color in zip(lanes, COLORS, strict=False):
        marker = "." if len(values) < 20 else ""
        axes.plot(step * np.arange(len(values)), values, color=color, lw=0.5, alpha=0.7, marker=marker)
    axes.margins(x=0.01)


def _marginal(axes: Any, values: Array, name: str, record: Record) -> None:
    """All the draws, and over them each chain that could disagree with the others."""
    limits = view(values)
    if np.ptp(values):
        apart = 1 < len(values) <= _TRACES and not (record.exact or record.ensemble)
        edges = bin_edges(values, limits, values.shape[1] if apart else values.size)
        axes.stairs(heights(values, edges), edges, fill=True, color="#d5dbe1" if apart else "#7fb3d5")
        for chain, color in zip(values if apart else [], COLORS, strict=False):
            axes.stairs(heights(chain, edges), edges, color=color, lw=0.8)
    finish_marginal(axes, name, values, limits)


def _pair(axes: Any, values: Array, problem: Problem | None, pair: tuple[int, int], size: int) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    points = values[:, :: stride(values, 8000 // size)].reshape(-1, 2)
    alpha = float(np.clip(20 / math.sqrt(len(points)), 0.3, 0.9))
    area = max(5 / size, 2) if len(points) > 300 else 12
    axes.scatter(*points.T, s=area, color=COLORS[0], alpha=alpha, lw=0, rasterized=True, zorder=2)
    window = np.array([view(values[:, :, 0]), view(values[:, :, 1])])
    found = outline(problem, pair, window)
    if found is not None and found.curves:
        path = Path.make_compound_path(*(Path(curve, closed=True) for curve in found.curves))
        axes.add_patch(PathPatch(path, facecolor="#f0f4f8", lw=0, zorder=0))
        axes.add_patch(PathPatch(path, fill=False, edgecolor="#222222", lw=1.2, zorder=3, gid="outline"))
    window = padded(window, 0.05) if found is None else found.window
    axes.set(xlim=window[0], ylim=window[1])
    if size == 1 and 2 / 3 < np.ptp(window[0]) / np.ptp(window[1]) < 3 / 2:  # a disc should look round
        axes.set_aspect("equal")


def plot_comparison(table: Table, draws_by_method: dict[str, Array], names: Sequence[str]) -> Any:
    """The methods ranked by speed, beside their marginals in the same colours."""
    pyplot = optional_module("matplotlib.pyplot", "plot")
    columns = default_columns(next(iter(draws_by_method.values())), 4)
    colors = dict(zip(table.index, itertools.cycle(COLORS)))
    across = 1 if len(columns) < 3 else 2
    height = max(0.36 * len(table) + 1.4, 3.0 if len(columns) == 1 else 4.2) + 0.5
    figure = pyplot.figure(figsize=(8 + 1.5 * across, height), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=[5.5, 2.5 + 1.5 * across])
    left.suptitle("Speed", size=11)
    _speeds(new_axes(left, 111), table, colors)

    right.suptitle("Marginals" + f", {len(columns)} of {len(names)}" * (len(columns) < len(names)), size=11)
    cells = right.add_gridspec(-(-len(columns) // across), across)
    styles = ["-" if agrees else "--" for agrees in table["agrees"]]
    lines = [
        pyplot.Line2D([], [], color=color, ls=style)
        for color, style in zip(colors.values(), styles, strict=True)
    ]
    figure.legend(
        lines, [*map(label, table.index)], loc="outside lower center", ncols=6, frameon=False, fontsize=9
    )
    kept = {method: thinned(draws, columns) for method, draws in draws_by_method.items()}
    for k, column in enumerate(columns):
        axes, samples = new_axes(right, cells[k]), [kept[method][:, :, k].ravel() for method in table.index]
        pooled = np.concatenate(samples)
        limits = view(pooled)
        if np.ptp(pooled):
            edges = bin_edges(pooled, limits, min(map(len, samples)) // 4)
            for row, (values, color) in enumerate(zip(samples, colors.values(), strict=True)):
                axes.stairs(heights(values, edges), edges, color=color, lw=1.1, ls=styles[row])
        finish_marginal(axes, names[column], pooled, limits)
    return figure


def _speeds(axes: Any, table: Table, colors: dict[str, str]) -> None:
    """Dots rather than bars, whose lengths would mean nothing on a log axis."""
    speeds = np.nan_to_num(table["ess_per_second"])
    known = np.log10(speeds[speeds > 0]) if speeds.any() else np.zeros(1)
    lower, upper = 10.0 ** np.floor(known.min() - 0.1), 10.0 ** np.ceil(known.max() + 0.1)
    order = np.argsort(speeds)
    for height, row in enumerate(order):
        color, agrees, trusted = colors[table.index[row]], table["agrees"][row], table["trusted"][row]
        speed, face = max(speeds[row], lower), color if trusted else "white"
        axes.plot(
            speed,
            height,
            "X" if trusted and not agrees else "o",
            ms=9,
            mec=color,
            mfc=face,
            mew=1.6,
            clip_on=False,
        )
        rounded = float(f"{speeds[row]:.2g}")
        words = [f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:g}"]
        words += [] if agrees else [table["verdict"][row]]
        axes.annotate(
            ", ".join(words),
            (1.03, height),
            xycoords=axes.get_yaxis_transform(),
            va="center",
            size=9,
            color=GREY if agrees else "#b2182b",
        )
    axes.set(xscale="log", xlim=(lower, upper), ylim=(-0.6, len(table) - 0.4))
    axes.set_xlabel("effective draws a second")
    axes.set_yticks(range(len(table)), [label(table.index[row]) for row in order], size=10)
    axes.grid(color="#e4e4e4")
    axes.set_axisbelow(True)
