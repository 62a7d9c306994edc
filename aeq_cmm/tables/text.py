"""Reading text files however they were saved."""

import codecs
import logging
import re
from pathlib import Path

from aeq_cmm.common.errors import InputError
from aeq_cmm.tables.code_pages import judged_page, page_name

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STAND_INS = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u2212": "-"}
_logger = logging.getLogger("aeq_cmm")


def read_text(path: Path, limit: int | None = None) -> str:
    """Read a file's text, with Unix line ends and without the invisible characters that editors add."""
    try:
        if limit is not None and path.stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB.")
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"The file {path} does not exist.") from None
    except OSError as error:
        raise InputError(f"The file {path} cannot be read: {error.strerror}.") from error
    text = _decode(path, data).rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    for odd, plain in _STAND_INS.items():
        text = text.replace(odd, plain)
    return text


def _decode(path: Path, data: bytes) -> str:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if marked is None and b"\0" in data[:2]:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"{path} is not valid {marked.upper()} text. Save it again as UTF-8.") from error
        if b"\0" in data.rstrip(b"\0"):
            raise InputError(f"{path} is not a text file.") from error
        if _partly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: the file mixes encodings. Save it again as UTF-8.") from error
    return data.decode(code_page(path, data), errors="replace")


def code_page(path: Path, data: bytes) -> str:
    """Return the codec for a file's text that is not UTF-8, and warn of the guess."""
    page = judged_page(data)
    message = "%s is not UTF-8, so it was read as %s. If accents come out wrong, save it as UTF-8."
    _logger.warning(message, path, page_name(page))
    return page


def _partly_utf8(data: bytes) -> bool:
    """Say whether some words are UTF-8. In a script whose every letter is beyond ASCII, a few look so by chance."""
    words = re.findall(rb"[\x80-\xff]+", data)
    valid = {word for word in words if word.decode(errors="ignore").encode() == word}
    other_script = sum(len(word) for word in words if word not in valid and len(word) > 3)
    return 2 * sum(len(word) for word in words if word in valid) > other_script
