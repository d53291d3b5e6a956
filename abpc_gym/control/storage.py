"""A controller's file: an ``.npz`` of plain arrays, with its settings as JSON and no pickle."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from abpc_gym import _checks
from abpc_gym._writing import write_atomically

FORMAT = 1


def write(path: Path, kind: str, settings: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Replace ``path`` in one step, so that a failure leaves the earlier file whole."""
    header = json.dumps({"format": FORMAT, "kind": kind, "settings": _checks.plain(settings)}).encode()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: there is no folder {path.parent}. Create it first.")
    content = io.BytesIO()
    np.savez_compressed(content, header=np.frombuffer(header, np.uint8), **arrays)
    write_atomically(path, content.getvalue())


def read(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings and the arrays."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
            if size > _checks.MAX_BYTES:
                raise ValueError("it unpacks to more than 2 GiB")
            file.seek(0)
            with np.load(file) as stored:
                arrays = dict(stored)
            header = json.loads(arrays.pop("header").tobytes())
            newer, found, settings = header["format"] > FORMAT, header["kind"], dict(header["settings"])
        except (
            OSError,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(
                f"{path} is damaged, or is no saved controller ({error}). Give a file that save wrote."
            ) from error
    if newer:
        raise ValueError(
            f"{path} has format {header['format']}, and this abpc-gym reads up to {FORMAT}. Upgrade abpc-gym."
        )
    if found != kind:
        raise ValueError(f"{path} holds a saved {found}. Load it with {found}.load.")
    return settings, arrays
