"""From a table's file to its bytes, and from bytes to text."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from waldmap.base.errors import InputError
from waldmap.base.prose import quoted

MAX_TABLE_BYTES = 256 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    bytes(12) + b"\xc2\xea\x81\x60": "a SAS file",
    b"HEADER RECORD*": "a SAS transport file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
    b"{\\rtf": "a rich-text document",
    b"<?xml": "an XML document",
}
_POINTERS = (b"version https://git-lfs", b"/annex/objects/")
# Western text has accented letters one or two at a time, and no symbols inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[A-Za-z][^\x00-\x7fÀ-ÿŠšŒœŽžŸ’´–—\xa0°µ][A-Za-z]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]")  # such as Ã©, which no Western word has


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_TABLE_BYTES + 1)
    except FileNotFoundError:
        if path.is_symlink():
            raise _unfetched(path) from None
        raise InputError(
            f"The table {path} does not exist. Relative paths start at {Path.cwd()}."
            + " Write / for the backslashes." * ("\\" in str(path))
        ) from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"The table {path} cannot be read: {cause}.") from None
    if len(data) > MAX_TABLE_BYTES:
        raise InputError(
            f"{path} is larger than a table may be ({MAX_TABLE_BYTES >> 20} MiB). "
            "Keep only the columns that the study needs."
        )
    if data.startswith(_POINTERS):
        raise _unfetched(path)
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}. Save it as CSV, TSV or plain xlsx.")
    return data


def _unfetched(path: Path) -> InputError:
    return InputError(
        f"{path} is unfetched: it only points to its content. "
        "Run `datalad get`, `git annex get` or `git lfs pull`, or mend the link."
    )


def decode(data: bytes, encoding: str | None, source: str, warnings: list[str]) -> str:
    """Decode by the byte-order mark, else ``encoding``, else UTF-8, else Windows-1252."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(
            f"table.encoding: '{encoding}' is not a text encoding. "
            "Examples: utf-8, utf-16, cp1252, cp1250, cp1251, mac-roman, shift-jis."
        ) from None
    except UnicodeError as error:
        line = len((data[: getattr(error, "start", 0)] + b".").splitlines())
        if chosen:
            raise InputError(
                f"{source}, line {line}, is not valid {chosen}. "
                "Save the table as UTF-8, or set table.encoding to its real encoding."
            ) from None
        text = _western(data, line, source, warnings)
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(
            f"{source} is not a text table: it holds NUL bytes. "
            "Save it as CSV, TSV or xlsx, or set table.encoding."
        )
    return text.lstrip("\ufeff")


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mixed(source: str, good_line: int, bad_line: int) -> InputError:
    return InputError(
        f"{source} seems to mix encodings: line {good_line} holds UTF-8, and line {bad_line} text "
        "that is not. Save the whole table as UTF-8, or set table.encoding."
    )


def _western(data: bytes, line: int, source: str, warnings: list[str]) -> str:
    text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        return text
    lines = data.splitlines()
    words = re.findall(
        r"[^\t,; ]*[^\x00-\x7f][^\t,; ]*", lines[line - 1].decode("cp1252", "replace")
    )
    sample = quoted(words[0])
    for position, content in enumerate(lines, 1):
        if not content.isascii() and "\ufffd" not in content.decode("utf-8", "replace"):
            raise _mixed(source, position, line)
    if "\ufffd" in text or _NOT_WESTERN.search(text):
        raise InputError(
            f"{source}, line {line}, is not UTF-8, and its code page is unknown (Windows-1252 "
            f"would give {sample}). Set table.encoding, for example to cp1252 (Western), cp1250 "
            "(Central European), cp1251 (Cyrillic), mac-roman or shift-jis."
        )
    if garbled := _UTF8_LETTER.search(data):
        raise _mixed(source, len(data[: garbled.end()].splitlines()), line)
    warnings.append(
        f"{source} is not UTF-8 and was read as Windows-1252, which gives {sample} in line "
        f"{line}. If that is wrong, set table.encoding."
    )
    return text
