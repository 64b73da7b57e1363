"""The built-in parts, registered through the same hooks as any plug-in."""

from typing import Any

from samplerkit.composer.auto import auto
from samplerkit.composer.offers import Offer
from samplerkit.kernels.bouncing.billiard import billiard
from samplerkit.kernels.bouncing.hmc import hmc
from samplerkit.kernels.emcee.ensemble import ensemble
from samplerkit.kernels.fitted.method import LARGEST_FITTED, fitted
from samplerkit.kernels.gibbs.dirichlet.pairs import groups_of
from samplerkit.kernels.gibbs.dirichlet.splits import suits_splits
from samplerkit.kernels.gibbs.hit_and_run import hit_and_run
from samplerkit.kernels.gibbs.methods import aurs, gibbs, latent
from samplerkit.kernels.gibbs.overrelaxation import overrelaxation
from samplerkit.kernels.gibbs.python_sweep import trial_conditional
from samplerkit.kernels.gibbs.quadratic import is_quadratic
from samplerkit.kernels.nuts.method import nuts
from samplerkit.kernels.rejection import rejection
from samplerkit.kernels.smc.method import smc
from samplerkit.kernels.tangent import tangent
from samplerkit.kernels.tilting.sampler import tilting
from samplerkit.numerics.memory import dense_work
from samplerkit.problem.pieces import is_guided
from samplerkit.problem.problem import Problem, repays_dense
from samplerkit.regions.box import Box, Interval
from samplerkit.regions.ellipsoid import Ball, Ellipsoid
from samplerkit.regions.indicator import Indicator, lacks_slices
from samplerkit.regions.ordered import Ordered
from samplerkit.regions.polytope import Polytope
from samplerkit.regions.simplex import Simplex
from samplerkit.regions.slice_region import SliceRegion
from samplerkit.registry import Factory, hookimpl
from samplerkit.targets.base import coordinates_of, has_gradient
from samplerkit.targets.beta import Beta
from samplerkit.targets.dirichlet import Dirichlet
from samplerkit.targets.evaluation import density_callback
from samplerkit.targets.gamma import Gamma
from samplerkit.targets.log_density import LogDensity
from samplerkit.targets.multivariate_normal import MultivariateNormal
from samplerkit.targets.multivariate_t import MultivariateT
from samplerkit.targets.normal import Normal
from samplerkit.targets.uniform import Uniform
from samplerkit.univariate.aurs.sampler import Aurs
from samplerkit.univariate.direct import Direct
from samplerkit.univariate.inversion import Inversion
from samplerkit.univariate.latent import Latent
from samplerkit.univariate.robert import Robert
from samplerkit.univariate.slice import Slice


@hookimpl
def samplerkit_targets() -> dict[str, Factory]:
    return {
        "normal": Normal,
        "gamma": Gamma,
        "beta": Beta,
        "multivariate-normal": MultivariateNormal,
        "multivariate-t": MultivariateT,
        "dirichlet": Dirichlet,
        "uniform": Uniform,
        "log-density": LogDensity,
    }


@hookimpl
def samplerkit_regions() -> dict[str, Factory]:
    return {
        "interval": Interval,
        "box": Box,
        "ball": Ball,
        "ellipsoid": Ellipsoid,
        "simplex": Simplex,
        "ordered": Ordered,
        "polytope": Polytope,
        "slice-region": SliceRegion,
        "indicator": Indicator,
    }


@hookimpl
def samplerkit_univariate_samplers() -> dict[str, Factory]:
    return {
        "direct": Direct,
        "robert": Robert,
        "inversion": Inversion,
        "slice": Slice,
        "latent": Latent,
        "aurs": Aurs,
    }


@hookimpl
def samplerkit_methods() -> dict[str, Factory]:
    return {
        "auto": auto,
        "gibbs": gibbs,
        "latent": latent,
        "aurs": aurs,
        "rejection": rejection,
        "tangent": tangent,
        "tilting": tilting,
        "overrelaxation": overrelaxation,
        "hmc": hmc,
        "hit-and-run": hit_and_run,
        "billiard": billiard,
        "fitted": fitted,
        "nuts": nuts,
        "smc": smc,
        "emcee": ensemble,
    }


@hookimpl
def samplerkit_candidates(problem: Problem) -> list[Offer]:
    """In order of preference. A method that does not fit the problem says so when it is built."""
    hull, dim = problem.hull, problem.dim
    separable = hull.is_box and not problem.opaque and (problem.form.family or not problem.form.elliptical)
    own: list[Offer] = [("direct", {})] if dim == 1 or separable else []
    if problem.opaque or not is_guided(problem):
        return own + _for_users_code(problem)
    normal = problem.form.normal
    is_sparse = bool(normal and normal.scale.is_sparse)
    first: list[Offer] = [("overrelaxation" if is_sparse and hull.is_box else "gibbs", {})]
    if is_quadratic(problem) and dim > 10 and problem.embedding is not None:
        first.insert(0, ("gibbs", {"directions": "sparse"}))
    if splits_first := suits_splits(problem):
        first.insert(0, ("gibbs", {"directions": "splits"}))
    if not repays_dense(problem):
        return [*own, *first, ("tangent", {"min_acceptance": 0.05})]
    lines = ["splits"] * (not splits_first) + ["whitened", "adapted"]
    if dim > 200:  # blocks of proposals or flights then cost less each than a dense sweep
        first = first if is_sparse else [("tilting", {"min_acceptance": 0.05}), *first]
        lines = [] if normal or problem.form.flat else lines
    return [
        *own,
        *first,
        ("rejection", {"min_acceptance": 0.02}),
        ("tangent", {"min_acceptance": 0.05}),
        ("tilting", {"min_acceptance": 0.002}),
        *(("gibbs", {"directions": name}) for name in lines),
        ("hmc", {}),
        ("billiard", {}),
    ]


def _for_users_code(problem: Problem) -> list[Offer]:
    """Calls to it dominate, and a pilot would spend as many as the run. So there is one chain."""
    target, dim, tested = (
        problem.statement.standard,
        problem.dim,
        any(map(lacks_slices, problem.statement.opaque)),
    )
    bare = tested or trial_conditional(target, problem.lift(problem.point), 0) is None
    exact: list[Offer] = [("inversion", {})] if dim == 1 and not tested else []
    exact.append(("rejection", {"min_acceptance": 1e-3 if problem.pieces or tested else 0.02}))
    # Sweeps are cheap with exact conditionals. Compiled, they also beat a proposal that cannot see the walls.
    is_swept = (
        is_guided(problem)
        or not (bare or coordinates_of(target))
        or (problem.opaque and density_callback(target))
    )
    if (tested or not is_swept) and not problem.pieces:
        if dim <= LARGEST_FITTED:
            return [*exact, ("fitted", {})]
        if has_gradient(target) and not problem.opaque and dense_work(dim) < 3e9:
            return [*exact, ("nuts", {})]
    options = dict[str, Any]()
    if bare and 1 < dim <= 200 and groups_of(problem) is None:
        options["directions"] = "mixed"  # either kind can be far better; half of each is never much worse
    if len(problem.pieces) > 1:
        options["jumps"] = True
    return [*exact, ("gibbs", options)]
