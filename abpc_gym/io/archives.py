"""Our ``.npz`` files: named arrays with no pickle, which are checked before any memory is taken for them."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from abpc_gym import _checks
from abpc_gym.io.writing import write_atomically


class DamagedFile(ValueError):
    """A stored file is not as we wrote it. The text says what is wrong; the reader of each format adds the fix."""


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Replace ``path`` in one step, so that a failure leaves the earlier file whole."""
    content = io.BytesIO()
    np.savez_compressed(content, **arrays)
    write_atomically(path, content.getvalue())


def check_unpacked_size(archive: zipfile.ZipFile) -> None:
    """Refuse an archive that would pass the memory limit, before any of it is unpacked."""
    if sum(entry.file_size for entry in archive.infolist()) > _checks.MAX_BYTES:
        raise ValueError("it unpacks to more than the limit of 2 GiB")


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Return every array of a file. The archive's checksums are verified, so a changed byte raises `DamagedFile`."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                check_unpacked_size(archive)
                entries = archive.infolist()
                return {entry.filename.removesuffix(".npy"): _array(archive.read(entry)) for entry in entries}
        except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen kinds between them
            raise DamagedFile(str(error) or type(error).__name__) from error


def _array(content: bytes) -> NDArray[Any]:
    """Parse an ``.npy``. NumPy allocates whatever the header claims, so the claim is first held to the data."""
    stream = io.BytesIO(content)
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array is not the numbers that its header describes")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def json_as_array(value: Any) -> NDArray[np.uint8]:
    """Return a JSON text as bytes, to store among the arrays."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def json_object(content: bytes) -> dict[str, Any]:
    """Parse a stored JSON object."""
    try:
        value = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise DamagedFile(f"its JSON cannot be read: {error}") from error
    if not isinstance(value, dict):
        raise DamagedFile("its JSON is not an object")
    return value


def check_format(path: Path, version: Any, newest: int) -> int:
    """Return the format version of a stored file, and refuse one that a later release wrote."""
    if type(version) is not int or version < 1:
        raise DamagedFile("it has no format version")
    if version > newest:
        raise ValueError(f"{path} has format {version}, and this abpc-gym reads up to {newest}. Upgrade abpc-gym.")
    return version
