"""Read a user's text file, whatever saved it."""

import codecs
import re
from pathlib import Path

from marketdata.errors import InputError
from marketdata.readers.limits import read_bytes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or "\ufffd" for byte in range(128, 256)}
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")
_LETTERS_A_CONTROL = 50  # a file with control characters more often than this is binary. Text may have a stray one.
_LETTERS_SAMPLED, _BYTES_SAMPLED = 4096, 400
# What another code page looks like when it is read as Windows-1252.
GARBLED = re.compile(r"[^\x00-\x7f]{4}|(?:[ƒ„†‡ˆ‰Š‹ŒŽ\ufffd].){2}|^[^\x00-\x7f]{2,}$")
_QUOTED_OR_COMMENT = re.compile(r""""([^"\n]*)"|'([^'\n]*)'|#.*""")


def read_text(path: Path) -> str:
    """Decode a deal file by its byte-order mark, or else as UTF-8, or else as Windows-1252. Lines end in a line feed.

    Another code page is refused where it would garble a string. In a comment it does no harm.
    """
    text, assumed = decode(read_bytes(path), path)
    if not assumed:
        return text
    for match in _QUOTED_OR_COMMENT.finditer(text):
        if GARBLED.search(match[1] or match[2] or ""):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"{path} is neither UTF-8 nor Western text, so its encoding is ambiguous: see line {line}. "
                "Save it as UTF-8."
            )
    return text


def legible(path: Path) -> Path:
    """Give a path that can be shown and stored. Bytes of its name that are not UTF-8 are read as Windows-1252."""
    return Path(str(path).translate(_WESTERN))


def decode(raw: bytes, source: object, encoding: str = "") -> tuple[str, bool]:
    """Give the text, and whether Windows-1252 had to be assumed for any of it."""
    encoding = encoding or _marked(raw)
    assumed = False
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{source} is not {encoding} text: {getattr(error, 'reason', error)}.") from None
        # Byte by byte, since a file that was edited on two systems can hold both encodings.
        text = raw.decode("utf-8", "surrogateescape").translate(_WESTERN)
        assumed = True
    head = text[:_LETTERS_SAMPLED]
    if len(_CONTROLS.findall(head)) > len(head) / _LETTERS_A_CONTROL:
        raise InputError(f"{source} is not a text file.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, assumed


def _marked(raw: bytes) -> str:
    """Name the encoding that a byte-order mark shows, or that the zero bytes of unmarked UTF-16 do."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:_BYTES_SAMPLED:2], raw[1:_BYTES_SAMPLED:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and not others.count(0):
            return encoding
    return ""
