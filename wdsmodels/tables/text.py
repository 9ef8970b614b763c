"""Users' files as text, whatever encoding they were saved in."""

import codecs
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from wdsmodels.arrays import require_memory
from wdsmodels.errors import InputError
from wdsmodels.messages import Notice

_MEMORY_A_BYTE = 40  # once a file is held as text, rows and arrays
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ACCENTS_IN_A_WORD = re.compile(rb"[A-Za-z][\xc0-\xff]{2}[A-Za-z]")


def read_bytes(path: Path, memory_a_byte: int = _MEMORY_A_BYTE) -> bytes:
    try:
        size = path.stat().st_size
        require_memory(
            memory_a_byte * size, f"{path}, a file of {size / 1e6:,.0f} MB,", "Take a part of it, or a larger machine."
        )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def decode(data: bytes) -> tuple[str, str | None]:
    """The text, with Unix line ends, and the name of the code page if one had to be guessed."""
    encoding, guess = _encoding_of(data)
    text = data.decode(encoding, errors="replace").removeprefix("\ufeff")
    # Old editors pad a file with NULs or end it with Ctrl-Z.
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\0\x1a"), guess


def rewritten(data: bytes, edit: Callable[[str], str]) -> bytes:
    """With its text edited. The encoding, its mark and the line ends stay, and so do bytes that are no text."""
    mark, encoding = next((each for each in _MARKS if data.startswith(each[0])), (b"", _encoding_of(data)[0]))
    body, is_wide = data[len(mark) :], encoding.startswith(("utf-16", "utf-32"))
    end = len(body) - len(body) % len("a".encode(encoding))  # a wide file may end in one byte of Ctrl-Z
    errors = "surrogatepass" if is_wide else "surrogateescape"
    return mark + edit(body[:end].decode(encoding, errors)).encode(encoding, errors) + body[end:]


def _encoding_of(data: bytes) -> tuple[str, str | None]:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    guess = None
    if marked is None:
        marked = _unmarked_utf16(data)
    if marked is None and not _decodes(data, "utf-8"):
        guess = "Windows-1251" if _looks_cyrillic(data) else "GBK" if _looks_chinese(data) else "Windows-1252"
    encoding = marked or guess or "utf-8"
    if guess and not _decodes(data, guess):
        encoding = "latin-1"  # fills the five holes of Windows-1252
    return encoding, guess


def guess_warnings(name: str, code_page: str | None, ids: Iterable[str]) -> tuple[str, ...]:
    if code_page is None or "".join(ids).isascii():
        return ()
    return (
        Notice(
            "guessed-encoding",
            "{file} was read as {encoding}. If its IDs look wrong, save it as UTF-8.",
            file=name,
            encoding=code_page,
        ),
    )


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:200]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) // 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _looks_cyrillic(data: bytes) -> bool:
    """Whole words of high bytes, mostly in lower case, where only rare Chinese characters begin."""
    words = re.findall(rb"[\xc0-\xff][\xe0-\xff\xb8\xb3\xba\xbf]{2,}(?![\x80-\xdf])", data)
    high = len(data) - len(data.translate(None, bytes(range(128, 256))))
    return sum(len(word) for word in words if len(set(word)) > 1) > 0.6 * high and _decodes(data, "cp1251")


def _looks_chinese(data: bytes) -> bool:
    """Common Chinese characters are pairs of high bytes; Western accents mostly stand alone."""
    runs = re.findall(rb"[\x80-\xff]+", data)
    paired = sum(len(run) % 2 == 0 for run in runs) - len(_ACCENTS_IN_A_WORD.findall(data))
    return paired > len(runs) / 2 and _decodes(data, "gbk")
