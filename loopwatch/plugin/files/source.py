"""From a file's bytes to its tables. The content decides the format, since extensions often lie."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path

from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.files import limits
from loopwatch.plugin.files.options import ReadOptions
from loopwatch.plugin.files.table import Table, make_table
from loopwatch.plugin.files.text import decode, text_rows
from loopwatch.plugin.files.workbook import check_xlsx, workbook_tables

_ZIP, _GZIP, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"


def read_tables(path: Path, options: ReadOptions, notes: list[str]) -> list[Table]:
    """The one table of a text file, or a workbook's sheets with the largest first."""
    data = _read_bytes(path)
    try:
        if data.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.MAX_BYTES + 1)
            limits.check_bytes(len(data), limits.MAX_BYTES, "the unpacked file")
        elif data.startswith(_ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if "xl/workbook.xml" in archive.namelist():
                check_xlsx(archive)
                return workbook_tables(data, options)
            data = _only_member(archive)
        elif data.startswith(_OLD_EXCEL):
            return workbook_tables(data, options)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise LoopwatchError(f"the file is damaged, cut short or encrypted ({error}); save it again") from None
    return [make_table(text_rows(decode(data, options.encoding, notes), options.delimiter), notes)]


def _read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise LoopwatchError("this is a folder; name the files in it")
    try:
        limits.check_bytes(path.stat().st_size, limits.MAX_BYTES)
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            data = file.read() if path.is_file() else file.read(limits.MAX_BYTES + 1)
    except OSError as error:
        raise LoopwatchError(f"cannot be opened: {error.strerror}") from None
    limits.check_bytes(len(data), limits.MAX_BYTES)
    return data


def _only_member(archive: zipfile.ZipFile) -> bytes:
    if {"mimetype", "xl/workbook.bin", "[Content_Types].xml"} & set(archive.namelist()):
        raise LoopwatchError("this kind of office document is not read; save it as .xlsx or CSV")
    members = [item for item in archive.infolist() if not item.is_dir() and not item.filename.startswith("__MACOSX")]
    if len(members) != 1:
        raise LoopwatchError(f"the archive holds {len(members)} files; unpack it and name them")
    limits.check_bytes(members[0].file_size, limits.MAX_BYTES, "the unpacked file")
    with archive.open(members[0]) as member:
        return member.read(members[0].file_size)
