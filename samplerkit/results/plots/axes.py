"""What the figures share: thinning, ranges, bins and labels."""

from typing import Any

import numpy as np

from samplerkit.numerics.arguments import Array
from samplerkit.results.table import printable

COLORS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),  # Okabe and Ito's
    *("#6a51a3", "#555555", "#8c6d31", "#a6b727"),
)
GREY = "#666666"


def stride(draws: Array, most: int) -> int:
    """The step along the chains that leaves about `most` points in all."""
    return -(-draws.shape[1] // max(most // len(draws), 1))


def thinned(draws: Array, columns: list[int]) -> Array:
    """Enough draws for a smooth histogram. Thinning comes first, since the draws may be on disk."""
    return np.asarray(draws[:, :: stride(draws, 200_000)][:, :, columns])


def default_columns(draws: Array, most: int) -> list[int]:
    """The first few coordinates. If some must be left out, the constant ones go first."""
    moving = np.ptp(draws[:, :: stride(draws, 200)], axis=(0, 1)) > 0
    return sorted(np.argsort(~moving, kind="stable")[:most].tolist())


def view(values: Array) -> Array:
    """The range to show: all of it, unless far tails would squeeze the bulk into a few bins."""
    least, lower, upper, greatest = np.quantile(values, [0, 0.05, 0.95, 1])
    if least == greatest:
        return least + np.array([-0.5, 0.5]) * (abs(least) or 1)
    if greatest - least > 6 * (width := upper - lower) > 0:
        return np.array([max(least, lower - width), min(greatest, upper + width)])
    return np.array([least, greatest])


def bin_edges(values: Array, limits: Array, count: int) -> Array:
    """Bins for `count` points. Whole numbers get whole bins, so that each spans equally many."""
    bins = int(np.clip(2 * count ** (1 / 3), 5, 60))
    if (values == values.round()).all() and abs(limits).max() < 2**50:
        step = np.ceil((limits[1] - limits[0] + 1) / bins)
        return np.arange(np.ceil(limits[0]) - 0.5, limits[1] + step, step)
    return np.unique(np.linspace(limits[0], limits[1], bins + 1))


def heights(values: Array, edges: Array) -> Array:
    """A density that counts the points beyond the edges too, times the range so that it cannot overflow."""
    return np.histogram(values, edges)[0] / values.size * ((edges[-1] - edges[0]) / np.diff(edges))


def finish_marginal(axes: Any, name: str, values: Array, limits: Array) -> None:
    axes.set(xlabel=label(name), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.margins(y=0.15)
    if not np.ptp(values):
        axes.set_xticks([])
        axes.text(0.5, 0.5, f"constant at {values.flat[0]:.6g}", transform=axes.transAxes, ha="center")
    elif beyond := np.mean((values < limits[0]) | (values > limits[1])):
        note = f"{100 * beyond:.2g}% beyond the axis"
        axes.text(1, 1, note, transform=axes.transAxes, ha="right", va="top", size=8, color=GREY)


def label(text: str, most: int = 28) -> str:
    """Text as it is to be read: matplotlib takes what stands between dollar signs for a formula."""
    text = printable(text)
    if len(text) > most:
        text = f"{text[: most - 11]}...{text[-8:]}"
    return text.replace("$", r"\$")


def new_axes(figure: Any, place: Any) -> Any:
    axes = figure.add_subplot(place)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    axes.locator_params(nbins=5)
    return axes
