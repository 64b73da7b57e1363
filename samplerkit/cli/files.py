"""The one place where the command opens its inputs: size limits, encodings, TOML and .npy."""

import codecs
import contextlib
import re
import stat
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from samplerkit.errors import ArgumentError, SamplerkitError, StorageError
from samplerkit.numerics.arguments import Array
from samplerkit.numerics.memory import require_memory

PROBLEM_BYTES, TABLE_BYTES, NPY_BYTES = 10**7, 25 * 10**7, 8 * 10**9

_MARKS = {  # UTF-32's begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SLIPS = {
    "[\u2018\u2019\u201c\u201d]": "Use straight quotes, not curly ones.",
    "[\u2212\u2013]": "Use a hyphen for the minus sign.",
    "[\u00a0\u200b\u202f]": "The line has a no-break or zero-width space; type it again.",
    r"\b(Inf|INF|[Ii]nfinity|True|TRUE|False|FALSE)\b": "TOML writes inf, true and false in lower case.",
    r"\\": "Write paths with forward slashes.",
    r"(?<![\w\"'])\.\d|\d\.(?![\w\"'])": "A decimal point needs a digit on each side, as in 0.5.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point and no thousands separator.",
    r"=\s*(?!inf|true|false)[A-Za-z]": "Text needs quotes.",
    r"(?i)^\s*\[region\]": "Several regions are each headed [[region]].",
}
"""What a line that is not TOML may contain, and what to do about it."""


@contextlib.contextmanager
def _opened(path: Path, limit: int, advice: str = "") -> Iterator[IO[bytes]]:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ArgumentError(f"{path} is not a regular file")
        if status.st_size > limit:
            raise ArgumentError(f"{path} is larger than the limit of {limit // 10**6:,} MB. {advice}".strip())
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror or error}") from error


def read_text(path: Path, limit: int, fallback: str | None = None) -> str:
    """The text, with plain line ends. `fallback` is a code page, for where the choice cannot matter."""
    with _opened(path, limit, "Keep large arrays in .npy files.") as file:
        data = file.read(limit)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 with no mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if b"\0" not in data and fallback is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise ArgumentError(f"{path}, line {line}: the text is not UTF-8. Save it as UTF-8.") from None
        text = data.decode(fallback or "latin-1", "replace")
    if "\0" in text:
        raise ArgumentError(f"{path} is not a text file, or is damaged. Save it as plain text in UTF-8.")
    return re.sub(r"\r\r\n|\r\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, PROBLEM_BYTES)
    # tomllib takes quadratic time over the parts of a key.
    if deep := re.search(r"^[ \t\[]*+(?:[\w\"' -]++\.){100}", text, re.M):
        raise ArgumentError(
            f"{path}, line {text.count(chr(10), 0, deep.start()) + 1}: a key is nested too deeply"
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ArgumentError(f"{path}: brackets are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip(" \t") if place else ""
        advice = next((advice for slip, advice in _SLIPS.items() if re.search(slip, line)), "")
        shown = f": {line[:80]!r}" if line else ""
        raise ArgumentError(f"{path} is not valid TOML. {error}{shown}. {advice}".strip()) from None


def read_npy(path: Path) -> Array:
    with _opened(path, NPY_BYTES):
        try:  # mapped, so that a header which overstates the size allocates nothing
            array = np.lib.format.open_memmap(path, mode="r")
            if array.dtype.kind not in "biuf":
                raise ValueError(f"its type is {array.dtype}")
            require_memory(8.0 * array.size, f"the numbers in {path}", "Use a larger machine.")
        except SamplerkitError:
            raise
        except Exception as error:  # NumPy's parser of headers has several kinds
            raise ArgumentError(
                f"{path} is damaged, or is not a .npy file of real numbers: {error}"
            ) from None
        return np.array(array, dtype=np.float64)
