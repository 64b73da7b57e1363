"""The snooker move of ter Braak and Vrugt (2008), in place of emcee's, which does not keep the target.

emcee 3.1 divides its direction by the root of its length and halves the Jacobian's exponent. A standard
normal in three dimensions then comes out with variance 0.8.
"""

from typing import Any

import numpy as np
from emcee.moves import DESnookerMove

from samplerkit.numerics.arguments import Array


class Snooker(DESnookerMove):
    def get_proposal(self, s: Array, c: list[Array], random: Any) -> tuple[Array, Array]:
        picked = np.array([group[random.randint(len(group), size=len(s))] for group in c])
        anchor, first, second = picked[random.rand(3, len(s)).argsort(axis=0), np.arange(len(s))]
        length = np.linalg.norm(s - anchor, axis=1, keepdims=True)
        direction = (s - anchor) / length
        step = self.gammas * (direction * (first - second)).sum(axis=1, keepdims=True)
        return s + step * direction, (s.shape[1] - 1) * np.log(abs(1 + step / length))[:, 0]


def corrected(move: Any) -> Any:
    if type(move) is DESnookerMove:
        replacement = Snooker()
        replacement.__dict__.update(vars(move))
        return replacement
    return move
