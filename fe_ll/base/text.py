"""Text as editors on any system save it."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if len(head) >= 8:
        even = head[0::2]
        odd = head[1::2]
        for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
            if 0 not in letters and zeros.count(0) > 0.7 * len(zeros):
                return encoding
    return None


def decode(data: bytes) -> str:
    """Decode with Unix line ends. Bytes that are not UTF-8 are read as Windows-1252."""
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\0")
