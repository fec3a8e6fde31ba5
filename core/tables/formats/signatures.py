"""The first bytes that tell each format."""

import re

from core.tables.source import Source, packing_of, unreadable

# The module that reads a format, which is imported only when a file needs it.
_READERS = {
    "arrays.npy": rb"\x93NUMPY",
    "frames.parquet": rb"PAR1[\x00-\x1f]",
}
_FOREIGN = {
    "an old or password-protected Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a pickle, which is never opened": rb"\x80[\x02-\x05]",
    "a PDF": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "an HDF5 file": rb"\x89HDF",
    "a MATLAB file": rb"MATLAB \d\.\d MAT",
    "an Arrow or Feather file": rb"ARROW1\x00",
    "an R data file": rb"RD[AX][23]\n|X\n\x00\x00",
    "an SPSS file": rb"\$FL[23]@",
    "a SQLite database": rb"SQLite format 3",
    "compressed with Zstandard": rb"\x28\xb5\x2f\xfd",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])',
}


def reader_of(source: Source) -> str | None:
    """The module for this file's format; None if it has no signature, as delimited text has not."""
    head = source.head()
    for what, signature in _FOREIGN.items():
        if re.match(signature, head):
            raise unreadable(f"it is {what}")
    if packing_of(head):
        raise unreadable("it is compressed twice")
    if head[257:262] == b"ustar":
        raise unreadable("it is a tar archive")
    return next((name for name, signature in _READERS.items() if re.match(signature, head)), None)
