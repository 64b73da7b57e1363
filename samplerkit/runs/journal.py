"""A file of the answers that a user's functions gave while a kernel fitted itself.

The fit follows from those answers alone, so a resumed run repeats its arithmetic and none of its calls. A
record is the answer's float64 numbers, and then as one more a CRC-32 of the point and the answer.
"""

import time
import zlib
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from samplerkit.numerics.arguments import Array


class FileJournal:
    def __init__(self, file: IO[bytes], reporting: Callable[[], Any]) -> None:
        self._file, self._reporting, self._replaying, self._chunk = file, reporting, True, 1

    def through(self, points: Array, width: int, compute: Callable[[Array], Array]) -> Array:
        records = np.empty((len(points), width + 1), dtype="<f8")
        done = self._replay(points, records) if self._replaying else 0
        while done < len(points):  # in parts, so that little of a slow batch is lost
            began, part = time.monotonic(), slice(done, done + self._chunk)
            records[part, :-1] = np.reshape(compute(points[part]), (-1, width))
            records[part, -1] = _sums(points[part], records[part])
            with self._reporting():
                self._file.write(records[part].tobytes())
                self._file.flush()
            done += self._chunk
            if done <= len(points) and time.monotonic() - began < 10:
                self._chunk = min(2 * self._chunk, 128)
        return records[:, :-1].astype(np.float64)

    def _replay(self, points: Array, records: Array) -> int:
        """How many were stored. At the first that was not, the rest of the file is of no use."""
        with self._reporting():
            start = self._file.tell()
            count = self._file.readinto(records) // (8 * records.shape[1]) if len(points) else 0  # type: ignore[attr-defined]
            good = np.append(records[:count, -1] == _sums(points[:count], records[:count]), False)
            if (done := int(good.argmin())) < len(points):
                self._replaying = False
                self._file.truncate(self._file.seek(start + records[:done].nbytes))
        return done


def _sums(points: Array, records: Array) -> list[int]:
    return [
        zlib.crc32(x.tobytes() + record[:-1].tobytes()) for x, record in zip(points, records, strict=True)
    ]
