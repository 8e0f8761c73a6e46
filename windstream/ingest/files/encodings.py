"""Which encoding a text file is in."""

import codecs
import re

from windstream.ingest.files.sheets import Recognise

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_ALPHABETS = ("gb18030", "cp1251", "cp932", "cp949", "big5")
_CODE_PAGES = ("cp1252", *_OTHER_ALPHABETS, "cp1250", "cp850", "mac-roman")
_CELLS_TRIED = 200

STRAY_BYTES = "windstream-stray-bytes"
"""The error handler that reads what an encoding cannot as Windows-1252, as in files that two programs wrote to."""


def _as_western(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_western)


def encoding_of(start: bytes, recognise: Recognise) -> str:
    """The encoding that a file's first bytes are marked with, or else the one in which they spell most known words."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    opening = start[:400]
    if opening.count(0) > len(opening) / 4:
        return "utf-16-le" if opening[1::2].count(0) > opening[::2].count(0) else "utf-16-be"
    lines = [line for line in start.splitlines()[: -1 if len(start) > 2**16 else None] if not line.isascii()]
    text = b"\n".join(lines).decode("utf-8", "replace")
    if 3 * text.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f]", text)):
        return "utf-8"
    cells = list(dict.fromkeys(cell for line in lines for cell in re.split(rb'[,;\t"]', line) if not cell.isascii()))
    known = {
        page: sum(
            recognise(word) for cell in cells[:_CELLS_TRIED] if not (word := cell.decode(page, "ignore")).isascii()
        )
        for page in _CODE_PAGES
    }
    likeliest = [page for page in _CODE_PAGES if known[page] == max(known.values())]
    foreign = [line for line in lines[:_CELLS_TRIED] if re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}", line)]
    return _guess(b"\n".join(foreign), likeliest) if foreign and len(likeliest) > 1 else likeliest[0]


def _guess(content: bytes, pages: list[str]) -> str:
    """The code page of words in another alphabet, from how their letters go together.

    A few Chinese characters pass for Korean too, but only Korean has spaces between its words.
    """
    from charset_normalizer import from_bytes

    best = from_bytes(content, cp_isolation=[page for page in pages if page in _OTHER_ALPHABETS] or pages).best()
    if best and best.encoding == "cp949" and "gb18030" in pages:
        is_korean = "\ufffd" in content.decode("gb2312", "replace") or re.search(rb"[\xa1-\xfe] [\xb0-\xc8]", content)
        return "cp949" if is_korean else "gb18030"
    return best.encoding if best else pages[0]
