"""Versioned .npz files: written atomically, read without pickle. docs/formats.md describes them."""

import contextlib
import json
import os
import secrets
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from samplerkit.errors import ArgumentError, SamplerkitError, StorageError
from samplerkit.numerics.memory import require_memory
from samplerkit.results.record import Record

_VERSIONS = {"samplerkit result": 1, "samplerkit checkpoint": 2}
"""A kind's version rises when an older release would misread it. A new optional key does not raise it."""


def as_path(name: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ArgumentError(f"{name} must be a file name, not {path!r:.80}")
    return Path(path).expanduser()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    final = Path(os.path.realpath(path))
    partial = final.with_name(f".{final.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            partial.chmod(final.stat().st_mode)
        os.replace(partial, final)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_archive(path: Path, kind: str, record: Record, arrays: dict[str, Any], **more: Any) -> None:
    header = record.to_json(format=kind, format_version=_VERSIONS[kind], **more)
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[tuple[Record, dict[str, Any], Any]]:
    """The record, the whole header and the arrays. Whatever goes wrong in the block is reported as damage."""
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror or error}") from error
    try:
        with file:
            with zipfile.ZipFile(file) as members:
                size = sum(member.file_size for member in members.infolist())
            require_memory(size, f"the arrays in {path}", "Open it on a larger machine.")
            file.seek(0)
            arrays = np.load(file, allow_pickle=False)
            header = json.loads(arrays["header"].tobytes()) if "header" in arrays else {}
            if header.get("format") != kind:
                raise ArgumentError(f"{path} is not a {kind} file")
            if header["format_version"] > _VERSIONS[kind]:
                raise ArgumentError(
                    f"{path} has format version {header['format_version']}, from a newer samplerkit "
                    f"({header.get('version')}); this one reads up to version {_VERSIONS[kind]}. Upgrade it."
                )
            yield Record.from_header(header), header, arrays
    except SamplerkitError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json each have errors of their own
        raise ArgumentError(f"{path} is damaged, or is not a {kind} file: {error}") from error
