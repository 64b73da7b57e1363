"""`method="auto"` against our own methods, in ESS/s."""

from functools import partial

from measure import row, speed
from section_many import chosen, ours

METHODS = {
    **{name: (name, {}) for name in ("auto", "gibbs", "latent", "aurs")},
    **{f"gibbs, {name}": ("gibbs", {"directions": name}) for name in ("splits", "whitened", "adapted")},
    **{name: (name, {}) for name in ("rejection", "tilting", "tangent", "hmc", "hit-and-run", "billiard")},
}


def main(settings):
    problems = chosen(settings)
    row("problem", *METHODS, "best over auto", header=True)
    for name, make, truth in problems:
        speeds = [speed(partial(ours, make, *method), truth, settings) for method in METHODS.values()]
        best = max(one.value for one in speeds if one)
        row(name, *(one or "" for one in speeds), f"{best / speeds[0].value:.2f}" if speeds[0].value else "")
