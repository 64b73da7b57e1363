"""iJO1366's means against coordinate hit-and-run, on a reduction that owes nothing to samplerkit.

COBRApy's flux variability finds the fixed reactions, and an SVD the plane. Our draws give only the
directions' shape, which cannot change the chain's distribution, and its start, which is a point and not their
mean.
"""

import large
import numba
import numpy as np
from measure import effective_sizes
from scipy import linalg

import samplerkit as sk


@numba.njit(fastmath=True)
def hit_and_run(x, lower, upper, directions, draws, sweeps):
    np.random.seed(0)  # noqa: NPY002
    out, rates = np.empty((draws, len(x))), 1 / directions
    for n in range(draws):
        for _ in range(sweeps):
            for j in range(len(directions)):
                first, last = -1e30, 1e30
                for i in range(len(x)):
                    a, b = (lower[i] - x[i]) * rates[j, i], (upper[i] - x[i]) * rates[j, i]
                    first, last = max(first, min(a, b)), min(last, max(a, b))
                t = first + (last - first) * np.random.random()  # noqa: NPY002
                for i in range(len(x)):
                    x[i] += t * directions[j, i]
        out[n] = x
    return out


def main(settings):
    from cobra.flux_analysis import flux_variability_analysis

    model, matrix, lower, upper = large.network("iJO1366")
    ours = sk.sample(
        sk.Uniform(len(lower)), sk.Polytope(matrix, 0, 0) & sk.Box(lower, upper), draws=5000, rng=0
    ).draws
    model.tolerance = 1e-9
    ranges = flux_variability_analysis(model, fraction_of_optimum=0, processes=1).to_numpy()
    varies, widths = np.diff(ranges)[:, 0] > 1e-10, np.diff(ranges)[:, 0]
    spans = np.ptp(ours, axis=(0, 1))
    print(f"{varies.sum()} reactions vary. Ours differ on these ranges: {spans[varies != (spans > 0)]}")
    scaled = matrix.toarray()[:, varies] * widths[varies]
    ours, plane = (
        ours[..., varies],
        linalg.null_space(scaled / np.linalg.norm(scaled, axis=1, keepdims=True).clip(1e-300)),
    )
    flat = (ours - ours.mean(axis=(0, 1))).reshape(-1, varies.sum())
    directions = linalg.qr(flat / widths[varies] @ plane, mode="economic")[1] @ plane.T * widths[varies]
    theirs = hit_and_run(ours[0, 0].copy(), lower[varies], upper[varies], directions, 1100, 80)[None, 100:]
    sizes = [effective_sizes(draws, False, "mean") for draws in (ours, theirs)]
    errors = abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / (
        flat.std(axis=0) * np.sqrt(1 / sizes[0] + 1 / sizes[1])
    )
    print(
        f"The plane has {plane.shape[1]} dimensions, and the narrowest range is {widths[varies].min():.1g}."
    )
    print(f"Hit-and-run's ESS: least {sizes[1].min():.0f}, median {np.median(sizes[1]):.0f}.")
    print(f"Standard errors apart: at most {errors.max():.1f}, rms {np.mean(errors**2) ** 0.5:.2f}.")
