"""From a file's bytes to its text, within the size limit."""

import codecs
import gzip
import re
import zipfile
import zlib
from io import BytesIO
from pathlib import Path

from pinn_sir.data.parsing.headers import is_known
from pinn_sir.errors import InputError

MAX_BYTES = 500_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF": "a PDF file",
}
# For each double-byte code page: its name, and the first bytes of its everyday letters.
_DOUBLE_BYTE = {
    "cp949": ("CP949", range(0xB0, 0xC9)),
    "cp932": ("Shift-JIS", range(0x81, 0x99)),
    "gb18030": ("GBK", range(0xB0, 0xD8)),
}
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 1 << 16
_SAVE_AS = "Save the table as CSV or xlsx."


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is a gzip file or a zip archive of one table."""
    try:
        require_size(path.name, path.stat().st_size)
        with path.open("rb") as stream:
            # A pipe has no size to check beforehand.
            content = stream.read() if path.is_file() else stream.read(MAX_BYTES + 1)
        require_size(path.name, len(content))
    except OSError as error:
        raise InputError(f"Could not read {path}: {error.strerror}. Check data.path.") from error
    try:
        if content.startswith(b"\x1f\x8b"):
            return _gunzip(path.name, content)
        return _unzip(path.name, content) if is_workbook(content) else content
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path.name} is damaged ({error}). Download or save it again.") from error


def is_workbook(content: bytes) -> bool:
    """After `read_bytes`, the only zip archives left are workbooks."""
    return content.startswith(b"PK\x03\x04")


def decode(name: str, content: bytes, encoding: str | None, notes: list[str]) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"{name} is {kind}, which cannot be read. {_SAVE_AS}")
    encoding = encoding or _marked_encoding(content)
    head = content[:_SAMPLE]
    try:
        _require_text(name, head.decode(encoding or "latin-1", errors="ignore"))
        text = content.decode(encoding) if encoding else _decode_unmarked(name, content, notes)
    except LookupError as error:
        raise InputError(
            f'data.encoding is "{encoding}", which is not an encoding. Try utf-8, cp1252, cp932 or gbk.'
        ) from error
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line}: the text is not {encoding or 'in one known encoding'}. "
            "Set data.encoding, for example data.encoding=cp1250, or save the file as UTF-8."
        ) from error
    # Old DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if not text or text.isspace():
        raise InputError(f"{name} is empty. Point data.path at a table of dates and counts.")
    if re.match(r'\s*(<[!?a-zA-Z]|\{\s*"|\[\s*[\[{])', text):
        raise InputError(f"{name} is HTML, XML or JSON, not a table. {_SAVE_AS}")
    return text


def require_size(name: str, size: int, state: str = "") -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} is too large: {state}it exceeds the limit of {MAX_BYTES // 10**6} MB. "
            "Save only the regions and columns that you need."
        )


def _gunzip(name: str, content: bytes) -> bytes:
    # The first pass keeps nothing, so that a file which is too large never fills the memory.
    with gzip.GzipFile(fileobj=BytesIO(content)) as stream:
        require_size(name, stream.seek(MAX_BYTES + 1), "unpacked, ")
    return gzip.decompress(content)


def _unzip(name: str, content: bytes) -> bytes:
    with zipfile.ZipFile(BytesIO(content)) as archive:
        require_size(name, sum(member.file_size for member in archive.infolist()), "unpacked, ")
        names = [entry for entry in archive.namelist() if not re.search(r"^__MACOSX|/$", entry)]
        if "xl/workbook.xml" in names:
            return content
        if len(names) != 1:
            raise InputError(f"{name} is an archive, but not of one table or an xlsx workbook. {_SAVE_AS}")
        with archive.open(names[0]) as member:
            inner = member.read(MAX_BYTES)
    if is_workbook(inner):
        raise InputError(f"{name} holds another archive or a workbook. Unpack it first.")
    return inner


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    head = content[:2048]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _require_text(name: str, head: str) -> None:
    if len(_CONTROLS.findall(head)) > len(head) / 100 or head.rstrip("\x00").count("\x00") > 1:
        raise InputError(f"{name} is a binary file, not a table. {_SAVE_AS}")


def _decode_unmarked(name: str, content: bytes, notes: list[str]) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError as error:
        line_start = max(content.rfind(b"\n", 0, error.start), content.rfind(b"\r", 0, error.start)) + 1
        # A few stray bytes in UTF-8 are damage, and any other encoding would garble the rest.
        around = content[max(0, line_start - _SAMPLE) : line_start + _SAMPLE].decode("utf-8", "replace")
        if len(re.findall("[^\x00-\x7f\ufffd]", around)) > max(2, 3 * around.count("\ufffd")):
            raise
    sample = content[line_start : line_start + _SAMPLE]
    encoding = max(_DOUBLE_BYTE, key=lambda candidate: _plausibility(sample, candidate))
    label = _DOUBLE_BYTE[encoding][0]
    if _plausibility(sample, encoding) < 0.5:
        encoding, label = "cp1252", "Windows-1252"
    notes.append(f"{name} is not UTF-8 and was read as {label}. If names look wrong, set data.encoding.")
    return content.removeprefix(codecs.BOM_UTF8).decode(encoding)


def _plausibility(sample: bytes, encoding: str) -> float:
    """The share of non-ASCII characters that read as everyday Korean, Japanese or Chinese.

    Case files hold too few letters for a statistical detector. Western accents misread as double-byte text
    give rare characters, or single ones inside Latin words. Korean and Chinese share their bytes, so a
    usual header counts as well.
    """
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeDecodeError:
        return 0.0
    everyday = _DOUBLE_BYTE[encoding][1]
    runs = re.findall(r"([A-Za-z]?)([^\x00-\x7f]+)(?=([A-Za-z]?))", text)
    plausible = sum(
        letter.encode(encoding, errors="replace")[0] in everyday
        for before, run, after in runs
        if len(run) > 1 or not (before or after)
        for letter in run
    )
    known = any(is_known(run) for _, run, _ in runs[:50])
    return plausible / max(1, sum(len(run) for _, run, _ in runs)) + known / 2
