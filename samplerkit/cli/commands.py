"""`run`, `compare`, `mass` and `plugins`. Each gives an exit status."""

from argparse import Namespace
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from typing import Any

from samplerkit import registry
from samplerkit.cli.outputs import check_outputs, write_draws, write_plot
from samplerkit.cli.problem_file import SETTINGS, ProblemFile, located
from samplerkit.composer.compare import compare as compare_methods
from samplerkit.composer.composer import Composer
from samplerkit.masses.log_mass import log_mass
from samplerkit.numerics.arguments import as_count, as_number
from samplerkit.results.result import judging_later
from samplerkit.results.table import printable
from samplerkit.runs.chain import as_seed

INTERRUPTED = 130


def run(arguments: Namespace) -> int:
    problem = ProblemFile(arguments.problem)
    check_outputs(arguments.output, arguments.plot, problem.inputs, arguments.checkpoint)
    settings = _settings(problem, arguments, "thin")
    written = problem.settings.get("method", "auto")
    method = written if arguments.method is None else arguments.method
    # The file's options belong to the file's method.
    options = problem.settings.get("options", {}) if registry.same_name(method, written) else {}
    with located(problem.path), judging_later():  # by the summary
        chain = Composer(problem.target, problem.region).build(method, **options)
        result = chain.run(checkpoint=arguments.checkpoint, **settings)
    for path in arguments.output:  # before anything that could fail or take long
        write_draws(path, result)
    if arguments.plot is not None and not result.interrupted:
        write_plot(arguments.plot, result)
    print(f"{result!r}\n  seed: {result.seed}\n")
    if result.interrupted:
        return INTERRUPTED
    print(result.summary())
    return 0


def compare(arguments: Namespace) -> int:
    problem = ProblemFile(arguments.problem)
    check_outputs([], arguments.plot, problem.inputs, None)
    settings = _settings(problem, arguments)
    settings["rng"] = as_seed(settings["rng"])
    methods = problem.settings.get("methods")
    if arguments.methods is not None:
        written = methods or {}
        methods = {
            name: next((written[known] for known in written if registry.same_name(known, name)), {})
            for name in arguments.methods
        }
    with located(problem.path):
        comparison = compare_methods(problem.target, problem.region, methods, **settings)
    if arguments.plot is not None:
        write_plot(arguments.plot, comparison)
    print(f"{comparison}\nThe seed was {settings['rng']}.")
    return 0


def mass(arguments: Namespace) -> int:
    problem = ProblemFile(arguments.problem)
    seed = as_seed(_settings(problem, arguments)["rng"])
    tolerance = (
        None if arguments.tolerance is None else as_number("--tolerance", arguments.tolerance, positive=True)
    )
    with located(problem.path):
        found = log_mass(problem.target, problem.region, rng=seed, tolerance=tolerance)
    # In decimal, since the mass itself may be beyond float64
    size = Decimal(found.value).exp(
        Context(prec=6 if found.standard_error else 9, Emin=MIN_EMIN, Emax=MAX_EMAX)
    )
    print(f"log mass: {found.value:.10g}\nstandard error: {found.standard_error:.2g}\nmass: {size:g}")
    print(f"method: {found.method}\nseed: {seed}")
    return 0


def plugins(_: Namespace) -> int:
    for kind in ("target", "region", "univariate_sampler", "method"):
        found = registry.owners(kind)
        print(f"{kind.replace('_', ' ')}s")
        for name, owners in sorted(found.items()):
            print(printable(f"  {name:<24} {', '.join(owners)}"))
    return 0


def _settings(problem: ProblemFile, flags: Namespace, *more: str) -> dict[str, Any]:
    """The file's settings with the flags over them, as the library's keywords."""
    settings: dict[str, Any] = {}
    for key in ("draws", "chains", "warmup", "seed", "start", "names", *more):
        if (flag := getattr(flags, key, None)) is not None:
            settings[key] = as_count(f"--{key}", flag, SETTINGS[key] or 0)
        elif key in problem.settings:
            settings[key] = problem.settings[key]
    settings["rng"] = settings.pop("seed", None)
    return settings
