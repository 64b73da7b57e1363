"""Opening what a run stored."""

from typing import Any

from samplerkit.errors import ArgumentError
from samplerkit.results.archive import as_path
from samplerkit.results.result import Result, read_result, result_from
from samplerkit.runs.blocks import recorded_at
from samplerkit.runs.checkpoint import Checkpoint


def load(path: Any) -> Result:
    """Open a saved result, or the draws so far in a checkpoint folder."""
    path = as_path("path", path)
    if not path.is_dir():
        return read_result(path)
    checkpoint = Checkpoint(path)
    checkpoint.read()
    checkpoint.verify()
    positions = [mark.position for mark in checkpoint.marks]
    done = min(position.steps for position in positions) // checkpoint.record.thin
    if not done:
        raise ArgumentError(f"checkpoint {path} holds no draws yet")
    record = recorded_at(checkpoint.record, positions, interrupted=done < checkpoint.shape[1])
    return result_from(checkpoint.mapped()[:, :done], record)
