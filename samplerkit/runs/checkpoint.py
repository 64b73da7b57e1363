"""A run on disk: a folder with the draws in one .npy file, and a small state that says how many are good.

Draws reach the disk before the state that counts them, and the state is replaced atomically. So whenever
the process dies, the folder holds a run that can go on.
"""

import contextlib
import io
import math
import os
import re
import shutil
import time
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import attrs
import numpy as np

from samplerkit.errors import ArgumentError, StorageError
from samplerkit.numerics.arguments import Array
from samplerkit.results.archive import reading, replacing, write_archive
from samplerkit.results.record import Record, plain_counts
from samplerkit.runs.blocks import Position
from samplerkit.runs.journal import FileJournal
from samplerkit.runs.lock import LOCK_NAME, locked

_KIND = "samplerkit checkpoint"
_OURS = re.compile(
    r"(draws|warmup)-\d+\.npy|journal|\.lock|\.(state\.npz|(draws|warmup)-\d+\.npy)\.\w+\.partial"
)
_HEADER = 128
"""Bytes before the numbers in the .npy file."""


class Mark(NamedTuple):
    """A chain's position, and a CRC-32 of its draws so far: one for each walker in an ensemble."""

    position: Position
    sums: tuple[int, ...]


@attrs.define(eq=False, slots=False)
class Stage:
    """How far warm-up has come."""

    positions: list[Position]
    window: list[Array]
    """Each chain's draws since the kernel was last tuned."""
    tuned_at: int = 0
    sums: list[int] = attrs.Factory(list)
    """The CRC-32 of each stored window that changed the kernel."""
    trial: str = ""
    """A digest of a few steps of the kernel that they gave."""


class Found(NamedTuple):
    request: str
    """A digest of the seed, the number of chains and the user's `start`."""
    starts: Array


class Checkpoint:
    def __init__(self, folder: Path, fingerprint: str = "") -> None:
        self.folder, self.fingerprint = folder, fingerprint
        self.stage: Stage | None = None
        self.found: Found | None = None
        self._opened = contextlib.ExitStack()
        self.record: Record
        self.shape: tuple[int, int, int]
        self.marks: list[Mark] = []
        self._file: IO[bytes] | None = None
        self._due = 0.0

    @property
    def _state(self) -> Path:
        return self.folder / "state.npz"

    @property
    def _draws(self) -> Path:
        return self.folder / f"draws-{self.shape[1]}.npy"

    def exists(self) -> bool:
        if self._state.exists():
            return True
        if self.folder.exists() and not (
            self.folder.is_dir() and all(map(_OURS.fullmatch, os.listdir(self.folder)))
        ):
            raise ArgumentError(
                f"checkpoint {self.folder} exists and is not a checkpoint; it was left as it is"
            )
        return False

    def read(self) -> str:
        """Load the state, and give its fingerprint."""
        with reading(self._state, _KIND) as (record, header, arrays):
            self.record = record
            lanes, draws, dim = map(int, header["shape"])
            self.shape = lanes, draws, dim
            self.marks = [
                Mark(
                    Position(int(steps), np.array(point, dtype=np.float64), Counter(counts)),
                    tuple(map(int, sums)),
                )
                for steps, point, counts, sums in zip(
                    header["steps"], arrays["points"], header["counts"], header["sums"], strict=True
                )
            ]
            self.stage = _read_stage(header, arrays, [mark.position for mark in self.marks])
            if self.found is None and "request" in header:
                self.found = Found(header["request"], arrays["starts"].astype(np.float64))
            return header["fingerprint"]

    def open(
        self, record: Record, shape: tuple[int, int, int], starts: list[Position]
    ) -> list[Position] | None:
        """Get ready to write. Gives the stored positions, if the run had got past its warm-up."""
        with self._reporting(), contextlib.ExitStack() as opened:
            if self.exists() or not any(start.steps for start in starts):
                self.folder.mkdir(parents=True, exist_ok=True)
                opened.enter_context(locked(self.folder))
            if found := self.exists():
                self._require_same(self.read(), record, shape)
                self.verify()
            if any(start.steps for start in starts) and not (
                found and any(m.position.steps for m in self.marks)
            ):
                raise StorageError(
                    f"checkpoint {self.folder} is gone, and with it the draws to continue from"
                )
            if not found:
                self.record, self.shape, self.stage = record, (shape[0], 0, shape[2]), None
                self.marks = [Mark(start, (0,) * (shape[0] // len(starts))) for start in starts]
            if shape[1] > self.shape[1]:
                self._grow(shape)
            kept = {
                self._draws.name,
                LOCK_NAME,
                "journal" * found,
                *(path.name for path in self._tuning_files()),
            }
            for name in filter(_OURS.fullmatch, set(os.listdir(self.folder)) - kept):
                with contextlib.suppress(OSError):
                    (self.folder / name).unlink()
            self._file = opened.enter_context(open(self._draws, "r+b", buffering=0))
            self._opened = opened.pop_all()
        positions = [mark.position for mark in self.marks]
        return positions if any(position.steps for position in positions) else None

    def begin(self, positions: list[Position]) -> None:
        """Note where the draws begin."""
        self.marks = [
            mark._replace(position=position) for mark, position in zip(self.marks, positions, strict=True)
        ]

    def journal(self) -> FileJournal:
        with self._reporting():
            (path := self.folder / "journal").touch()
            return FileJournal(self._opened.enter_context(open(path, "r+b")), self._reporting)

    def _tuning_files(self) -> list[Path]:
        return [self.folder / f"warmup-{k}.npy" for k in range(len(self.stage.sums) if self.stage else 0)]

    def store_tuning(self, number: int, draws: Array) -> int:
        """Gives the file's CRC-32."""
        np.save(content := io.BytesIO(), draws)
        with self._reporting(), replacing(self.folder / f"warmup-{number}.npy") as file:
            file.write(content.getbuffer())
        return zlib.crc32(content.getbuffer())

    def tunings(self) -> list[Array] | None:
        """The windows that changed the kernel. None if one is lost, which costs only time."""
        assert self.stage is not None
        contents = [path.read_bytes() if path.is_file() else b"" for path in self._tuning_files()]
        if list(map(zlib.crc32, contents)) != self.stage.sums:
            return None
        return [np.load(io.BytesIO(content), allow_pickle=False) for content in contents]

    def _require_same(self, fingerprint: str, record: Record, shape: tuple[int, int, int]) -> None:
        stored = {name: getattr(self.record, name) for name in ("method", "names", "seed", "warmup", "thin")}
        differing = [name for name, value in stored.items() if getattr(record, name) != value]
        differing += ["number of chains"] * (shape[0] != self.shape[0])
        if differing or fingerprint != self.fingerprint:
            cause = (
                ", ".join(differing)
                or "target, region, options or start, or software that rounds differently"
            )
            raise ArgumentError(
                f"checkpoint {self.folder} holds a different run (another {cause}), and was left as it is. "
                "Choose another folder; samplerkit.load still opens this one."
            )

    def _chunks(self, file: IO[bytes], lane: int, mark: Mark) -> Iterator[bytes]:
        left = mark.position.steps // self.record.thin * self.shape[2] * 8
        file.seek(self._offset(lane, 0, self.shape))
        while left > 0 and (chunk := file.read(min(left, 2**22))):
            left -= len(chunk)
            yield chunk

    def _lanes(self) -> Iterator[tuple[int, Mark, int]]:
        for chain, mark in enumerate(self.marks):
            for walker, total in enumerate(mark.sums):
                yield chain + walker, mark, total

    @staticmethod
    def _offset(lane: int, row: int, shape: tuple[int, int, int]) -> int:
        return _HEADER + 8 * (lane * shape[1] + row) * shape[2]

    def verify(self) -> None:
        damaged = ArgumentError(
            f"checkpoint {self.folder} is damaged: {self._draws.name} is missing or has changed"
        )
        if not self._draws.is_file() or self._draws.stat().st_size != self._offset(
            self.shape[0], 0, self.shape
        ):
            raise damaged
        with open(self._draws, "rb") as file:
            for lane, mark, expected in self._lanes():
                total = 0
                for chunk in self._chunks(file, lane, mark):
                    total = zlib.crc32(chunk, total)
                if total != expected:
                    raise damaged

    def _grow(self, shape: tuple[int, int, int]) -> None:
        """Move to a file with room for more draws. The old one counts until the state names the new one."""
        size, free = 8 * math.prod(shape), shutil.disk_usage(self.folder).free
        if size > free:
            raise StorageError(
                f"checkpoint {self.folder} needs {size / 1e9:,.2f} GB, but {free / 1e9:,.2f} GB is free"
            )
        with replacing(self.folder / f"draws-{shape[1]}.npy") as new:
            np.lib.format.write_array_header_1_0(
                new, {"descr": "<f8", "fortran_order": False, "shape": shape}
            )
            assert new.tell() == _HEADER
            new.truncate(_HEADER + size)
            if self.shape[1]:
                with open(self._draws, "rb") as old:
                    for lane, mark, _ in self._lanes():
                        new.seek(self._offset(lane, 0, shape))
                        new.writelines(self._chunks(old, lane, mark))
        self.shape = shape
        self._commit()

    def write(self, chain: int, row: int, pieces: list[Array], position: Position) -> None:
        """Store draws of shape (walkers, draws, dim) from `row` on, which bring the chain to `position`."""
        assert self._file is not None
        sums = list(self.marks[chain].sums)
        with self._reporting():
            for walker, values in enumerate(np.concatenate(pieces, axis=1)):
                data = memoryview(values.astype("<f8").tobytes())
                sums[walker] = zlib.crc32(data, sums[walker])
                self._file.seek(self._offset(chain + walker, row, self.shape))
                while data:
                    data = data[self._file.write(data) :]
            self.marks[chain] = Mark(position, tuple(sums))
        self.commit_if_due()

    def commit_if_due(self) -> None:
        if time.monotonic() >= self._due:
            with self._reporting():
                self._commit()

    def _commit(self) -> None:
        if self._file is not None:
            os.fsync(self._file.fileno())
        positions = [mark.position for mark in self.marks]
        more: dict[str, Any] = {
            "fingerprint": self.fingerprint,
            "shape": self.shape,
            "steps": [position.steps for position in positions],
            "counts": [plain_counts(position.counts) for position in positions],
            "sums": [mark.sums for mark in self.marks],
        }
        arrays: dict[str, Any] = {"points": [position.point for position in positions]}
        if self.found is not None:
            more["request"], arrays["starts"] = self.found
        if (stage := self.stage) is not None:
            arrays.update(
                warmup_points=[p.point for p in stage.positions], window=np.concatenate(stage.window)
            )
            more["stage"] = {"tuned_at": stage.tuned_at, "sums": stage.sums, "trial": stage.trial}
            more["stage"].update(steps=[p.steps for p in stage.positions], rows=[*map(len, stage.window)])
        write_archive(self._state, _KIND, self.record, arrays, **more)
        self._due = time.monotonic() + 0.5

    def close(self) -> None:
        try:
            with self._reporting():
                self._commit()
        finally:
            self._opened.close()
            self._file = None

    def mapped(self) -> Array:
        """The whole file, read from disk on demand."""
        return np.memmap(self._draws, "<f8", "r", _HEADER, self.shape)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            advice = "" if not self._state.exists() else ". Once that is mended, the same call resumes"
            ours = isinstance(error, StorageError)
            cause = error if ours else f"checkpoint {self.folder}: {error.strerror or error}"
            raise StorageError(f"{cause}{advice}") from error


def _read_stage(header: dict[str, Any], arrays: Any, positions: list[Position]) -> Stage | None:
    if header["format_version"] == 1:  # it stored no warm-up, which need not be repeated if it tuned nothing
        done = not header["tuned"] and any(position.steps for position in positions)
        windows = [np.empty((0, *position.point.shape)) for position in positions]
        return (
            Stage([p._replace(steps=header["warmup"]) for p in positions], windows, header["warmup"])
            if done
            else None
        )
    if (stage := header.get("stage")) is None:
        return None
    points = zip(stage["steps"], arrays["warmup_points"], strict=True)
    positions = [
        Position(int(steps), np.array(point, dtype=np.float64), Counter()) for steps, point in points
    ]
    window = np.split(arrays["window"].astype(np.float64), np.cumsum(stage["rows"])[:-1])
    return Stage(positions, window, int(stage["tuned_at"]), list(map(int, stage["sums"])), stage["trial"])
