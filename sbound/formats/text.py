"""The one place that opens and decodes text input: gzip, byte-order marks, code pages and line endings."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

from sbound.errors import InputError, warn

MAX_BYTES = 2**30
"""For a file as it is stored, and again once it is decompressed."""
MAX_LINE = 2**24
"""In characters, for files that are read by line."""

_CHUNK = 2**20
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh91AY": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
# What each byte that is not UTF-8 means in Windows-1252. Its unused bytes stay distinct, so names do too.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_text(path: Path) -> str:
    """A whole file, with every line ending in a line feed."""
    return "".join(f"{line}\n" for _, line in _lines(path, None, None, MAX_BYTES))


def read_lines(
    path: Path, comment: str | None = None, keep: re.Pattern[str] | None = None
) -> Iterator[tuple[int, str]]:
    """Each line's number, from 1, and its text.

    Lines that begin with `comment` are left out, unless they match `keep`.
    """
    return _lines(path, comment, keep, MAX_LINE)


def _lines(
    path: Path, comment: str | None, keep: re.Pattern[str] | None, longest: int
) -> Iterator[tuple[int, str]]:
    data = _read_bytes(path)
    encoding = _encoding(data)
    stream = io.TextIOWrapper(
        io.BytesIO(data), encoding, "surrogateescape" if encoding == "utf-8" else "strict"
    )
    warned = False
    try:
        for number, line in enumerate(iter(lambda: stream.readline(longest + 1), ""), 1):
            if len(line) > longest:
                raise InputError(f"{path}, line {number}: the limit is {longest:,} characters; break it up")
            # Joined files have byte-order marks inside, and DOS ends a file with Ctrl-Z.
            line = line.lstrip("\ufeff").rstrip("\n\x1a")
            if "\0" in line:
                raise InputError(f"{path}, line {number}: this is binary data; save the file as plain text")
            if comment and line.startswith(comment) and not (keep and keep.fullmatch(line)):
                continue
            if not line.isascii():
                decoded = line.translate(_WINDOWS)
                if decoded != line and not warned:
                    warn(
                        f"{path}, line {number}: some bytes are not UTF-8, so they were read as "
                        "Windows-1252. If names look wrong, save it as UTF-8."
                    )
                    warned = True
                # An accent may be stored apart from its letter, and must still spell the same name.
                line = unicodedata.normalize("NFC", decoded)
            yield number, line
    except UnicodeError:
        raise InputError(
            f"{path} begins as {encoding.upper()} text but is damaged or cut short; save it again as UTF-8"
        ) from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0:200:2], data[1:200:2]
    if 2 * odd.count(0) > len(odd) and 0 not in even:
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 0 not in odd:
        return "utf-16-be"
    return "utf-8"


def _read_bytes(path: Path) -> bytes:
    """A file's content. Compression is known by that content, whatever the file is called."""
    try:
        _check_size(path.stat().st_size, f"{path} is")
        with path.open("rb") as file:
            data = b"".join(_chunks(file, f"{path} is"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path and permissions.") from None
    if data.startswith(b"\x1f\x8b"):
        data = _decompress(data, path)
    for mark, kind in _ARCHIVES.items():
        if data.startswith(mark):
            raise InputError(f"{path} is a {kind} archive; unpack it first, or use gzip")
    return data


def _decompress(data: bytes, path: Path) -> bytes:
    try:
        # The first pass keeps nothing, so a small file that expands without end takes no memory.
        for _ in _chunks(gzip.GzipFile(fileobj=io.BytesIO(data)), f"{path} decompresses to"):
            pass
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read()
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged or incomplete gzip file; copy or compress it again") from None


def _chunks(file: io.BufferedIOBase, subject: str) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        _check_size(size, subject)
        yield chunk


def _check_size(size: int, subject: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{subject} more than {MAX_BYTES:,} bytes, which is the limit. "
            "Describe a problem this large by its distributions, not node by node."
        )
