"""Reading users' text files, however their editor saved them."""

import codecs
import re
from pathlib import Path

MAX_FILE_BYTES = 64 * 2**20
ZIP_MARK = b"PK\x03\x04"
OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unless it is missing or too large."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file at {path}. Check the path, which is relative to {Path.cwd()}.")
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} has {size / 2**20:,.0f} MiB, and the limit is {MAX_FILE_BYTES >> 20} MiB. Use a part of it."
        )
    return path.read_bytes()


def read_text(path: Path, guess_code_page: bool = False) -> str:
    """Return a file's text, with every kind of line end as a newline.

    UTF-8, UTF-16 and UTF-32 are recognised. No file says which legacy code page it is in. With ``guess_code_page``, for
    readers to whom only the ASCII matters, it is taken as Windows-1252. Otherwise it is refused unless the doubtful
    bytes are all in lines that are ``#`` comments.
    """
    data = read_bytes(path)
    if data.startswith((ZIP_MARK, OLD_OFFICE_MARK)):
        raise ValueError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    excess_of_odd_zeros = head[1::2].count(0) - head[::2].count(0)
    # In UTF-16 with no mark, every other byte of ASCII is zero. A few zeros are only the padding of some field.
    if encoding == "utf-8" and abs(excess_of_odd_zeros) > len(head) / 8:
        encoding = "utf-16-le" if excess_of_odd_zeros > 0 else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"{path} is not text, or is cut short. Save it as UTF-8.") from None
        for number, line in enumerate(data.splitlines(), 1):
            if not guess_code_page and not line.partition(b"#")[0].isascii():
                raise ValueError(
                    f"{path}, line {number}: a character is in an unknown code page. Save it as UTF-8."
                ) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # CR CR LF is one line end: Python's csv module writes it on Windows, unless it is told otherwise.
    return re.sub(r"\r\r\n|\r\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
