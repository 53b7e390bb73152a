"""The table in a file, whatever kind of file that is, before any column is taken as its time."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from rigsense.errors import InputError
from rigsense.files import SQLITE_MAGIC
from rigsense.logs import names
from rigsense.logs.delimited import open_delimited
from rigsense.logs.grid import SAMPLE_ROWS, Grid
from rigsense.logs.hints import Hints
from rigsense.logs.labview import open_labview
from rigsense.logs.matlab import open_matlab
from rigsense.logs.notes import Notes
from rigsense.logs.numbers import Numbers, marks_shown
from rigsense.logs.parquet import open_parquet
from rigsense.logs.text import TextFile
from rigsense.logs.workbook import open_workbook
from rigsense.model.units import quoted

_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.",
    b"\x1f\x8b": "is compressed with gzip. Unpack it first.",
    b"\x89HDF": "is an HDF5 file. Save its table as CSV or Parquet.",
    b"MATLAB 7.3": "is a MATLAB 7.3 file. Save it again with save(name, '-v7').",
    b"TDSm": "is a TDMS file. Save it as .lvm, xlsx or CSV.",
    b'"TOB': "is a binary Campbell table. Convert it to TOA5.",
    SQLITE_MAGIC: "is a recording or another database, which cannot be used here. Try `rigsense export`.",
}


class Sheet:
    """Recognises the file by its content. `sample` holds its first rows."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self.path, self.notes = path, Notes()
        if hints.decimal is not None and hints.decimal not in _MARKS:
            raise InputError(f"--decimal takes point or comma, not {quoted(hints.decimal)}.")
        with self.naming():
            self.grid = _open(path, hints, self.notes)
            with closing(self.grid.batches(Notes())) as batches:
                first = next((batch for batch in batches if batch.filled().any()), None)
            if first is None:
                raise InputError("has no rows of data.")
        self.sample = first.take(slice(SAMPLE_ROWS))
        described = map(names.describe, range(len(first.cells)), self.grid.headers, self.grid.units)
        self.columns = list(described)
        self._stated = _MARKS.get(hints.decimal or "") or self.grid.decimal
        self._marks = {self._stated} if self._stated else marks_shown(self.sample.cells)
        if "," in self._marks:
            self.notes.detected.append("decimal commas")

    def reader(self, column: names.Column) -> Numbers:
        return Numbers(column, self._marks, self._stated is not None)

    def sampled(self, column: names.Column) -> np.ndarray:
        """The numbers in a column's first rows."""
        values = self.reader(column).read(self.sample.cells[column.index], self.sample.lines)
        finite: np.ndarray = values[np.isfinite(values)]
        return finite

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Puts the file's name before a message that begins with a verb, a line, or a whole sentence."""
        try:
            yield
        except InputError as error:
            text = re.sub(r"^line(?= \d)", self.notes.line_word, str(error))
            verb = re.match(r"(is|has|does|lasts|became) ", text)
            joint = " " if verb else ", " if re.match(r"(line|row) \d", text) else ": "
            raise InputError(f"{self.path}{joint}{text}") from None


def _open(path: Path, hints: Hints, notes: Notes) -> Grid:
    if not path.exists():
        raise InputError("does not exist. Check the name and the folder.")
    if not path.is_file():
        raise InputError("is not an ordinary file. Name the log itself.")
    with path.open("rb") as file:
        head = file.read(128)
    for magic, reason in _REFUSED.items():
        if head.startswith(magic):
            raise InputError(reason)
    if head.startswith(b"PK\x03\x04"):
        return open_workbook(path, hints.sheet, notes)
    if head.startswith(b"PAR1\x15"):
        return open_parquet(path, notes)
    if (head.startswith(b"MATLAB") and head[126:] in (b"IM", b"MI")) or _is_matlab_4(head):
        return open_matlab(path, notes)
    text = TextFile(path)
    return open_labview(text, notes) or open_delimited(text, hints.separator, notes)


def _is_matlab_4(head: bytes) -> bool:
    """It has no mark: only a type, two sizes, a flag, and the length of the name that follows."""
    return re.match(rb"(?s)[\0\n]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0[A-Za-z]", head) is not None
