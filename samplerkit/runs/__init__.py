"""Running a kernel: chains, scheduling, checkpoints and progress."""

import sys

from samplerkit.results import record, result

# A Result pickled by release 1.0.0 names its classes by these modules.
sys.modules.update({f"{__name__}.record": record, f"{__name__}.result": result})
