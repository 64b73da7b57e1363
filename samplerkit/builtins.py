"""The built-in parts, registered through the same hooks as any plug-in."""

from samplerkit.composer.auto import auto
from samplerkit.kernels.bouncing.billiard import billiard
from samplerkit.kernels.bouncing.hmc import hmc
from samplerkit.kernels.emcee.ensemble import ensemble
from samplerkit.kernels.gibbs.hit_and_run import hit_and_run
from samplerkit.kernels.gibbs.methods import aurs, gibbs, latent
from samplerkit.kernels.rejection import rejection
from samplerkit.kernels.tilting.sampler import tilting
from samplerkit.regions.box import Box, Interval
from samplerkit.regions.ellipsoid import Ball, Ellipsoid
from samplerkit.regions.ordered import Ordered
from samplerkit.regions.polytope import Polytope
from samplerkit.regions.simplex import Simplex
from samplerkit.regions.slice_region import SliceRegion
from samplerkit.registry import Factory, hookimpl
from samplerkit.targets.beta import Beta
from samplerkit.targets.dirichlet import Dirichlet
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
        "tilting": tilting,
        "hmc": hmc,
        "hit-and-run": hit_and_run,
        "billiard": billiard,
        "emcee": ensemble,
    }
