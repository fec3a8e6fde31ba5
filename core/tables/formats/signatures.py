"""The first bytes that tell each format."""

import codecs
import re

from core.tables.source import Source, packing_of, unreadable

_STATA, _SPSS = rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", rb"\$FL[23]@"
_SAS_TRANSPORT = rb"HEADER RECORD\*{7}LIB(RARY|V8)"
_SAS = rb"\x00{12}\xc2\xea\x81"
# The module that reads a format, which is imported only when a file needs it.
_READERS = {
    "arrays.npy": rb"\x93NUMPY",
    "arrays.h5ad": rb"\x89HDF\r\n",
    "arrays.matrix_market": rb"(?i)%%?MatrixMarket",
    "frames.parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
    "frames.feather": rb"ARROW1\x00",
    "frames.excel": rb"\xd0\xcf\x11\xe0",
    "frames.readstat": b"|".join([_STATA, _SPSS, _SAS + rb"\x60", _SAS_TRANSPORT]),
    "frames.r_data": rb"(RDX[23]\n)?X\n\x00\x00",
    "frames.arff": rb"(?i)(\s*%[^\n]*\n)*+\s*@relation\s",
    "genomics.feature_counts": rb'# Program:featureCounts|"?Geneid\W+Chr\W+Start\W+End\W+Strand',
    "genomics.gct": rb"#1\.[23][ \t]*\n\d+[ \t]+\d+",
    "genomics.cls": rb"\d+[ \t]+\d+[ \t]+1[ \t]*\n#[^\n]*\n[^\n]*\s*\Z",
    "genomics.geo": rb'\s*"?!(Series|Sample)_',
    "genomics.plink": rb"\x6c\x1b[\x01-\x04\x10\x11]",
    "genomics.vcf": rb"##fileformat=VCF|#CHROM\tPOS\tID\t",
    "genomics.plink_text": rb"FID\s+IID\s+PAT\s+MAT\s+SEX\s+PHENOTYPE\s|CHR\tSNP\t\(C\)M\tPOS\t",
}
# The readers that take further files beside the one with their signature.
SETS = ("arrays.matrix_market", "frames.readstat", "genomics.gct", "genomics.plink")

_AS_CSV = "Export the table as CSV"
_FROM_PLINK = "Convert it with `plink2 {} --make-pgen`, and send its three files"
_ADAT = "a SomaScan ADAT file"  # which ends in a plain table
# What is not read: its signature, and how to convert it.
_FOREIGN = {
    "a pickle, which is never opened": (
        rb"\x80[\x02-\x05]",
        "Save it with to_parquet or numpy.save",
    ),
    "a PDF": (rb"%PDF-", _AS_CSV),
    "an image": (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", _AS_CSV),
    "a MATLAB file": (rb"MATLAB \d\.\d MAT", "Export it with writematrix or writetable"),
    "a NetCDF file": (rb"CDF[\x01\x02\x05]", _AS_CSV),
    "Feather of version 1": (rb"FEA1\x00", "Write it again with a current Arrow, or as Parquet"),
    "an Arrow stream": (rb"\xff{4}..\x00\x00", "Write it as a Feather or Parquet file"),
    "an ORC or Avro file": (rb"ORC[\x00-\x08\x0e-\x1f]|Obj\x01", "Write it as Parquet"),
    "R data in ASCII or native form": (
        rb"RD[AB][23]\n|A\n[23]\n\d{6}\n|B\n[\x02\x03]\x00",
        "Save it with saveRDS's defaults",
    ),
    "a SAS catalog without its data": (_SAS + rb"\x63", "Send the sas7bdat file with it"),
    "a SAS CPORT file": (rb"\*\*COMPRESSED\*\*", "Export it as sas7bdat or with the XPORT engine"),
    "an SPSS portable file": (rb"(?s).{40}ASCII SPSS PORT FILE", "Save it as sav"),
    "a SQLite database": (rb"SQLite format 3", _AS_CSV),
    "compressed with Zstandard, 7-Zip or RAR": (
        rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a",
        "Unpack it, or use gzip or zip",
    ),
    "a GEO SOFT file": (
        rb"\^(DATABASE|SERIES|DATASET|SAMPLE) = ",
        "Send the series matrix instead",
    ),
    _ADAT: (
        rb"(!Checksum[^\n]*\n)?\^HEADER\s",
        "Read it with SomaDataIO or somadata, and export its samples as CSV",
    ),
    "a PLINK file of an old or split kind": (
        rb"\x6c\x1b[\x00-\x31]",
        _FROM_PLINK.format("--bfile NAME"),
    ),
    "a BCF file": (rb"BCF\x02", _FROM_PLINK.format("--bcf FILE")),
    "a BGEN file": (rb"(?s).{3}\x00.{12}bgen", _FROM_PLINK.format("--bgen FILE ref-first")),
    "of sequence reads": (
        rb"BAM\x01|CRAM[\x02\x03]|@HD\tVN:|[@>][^\n]*\n[ACGTN]{30}",
        "Count them by feature first",
    ),
    "a web page or XML": (rb"(?i)\s*<(!doctype|html|\?xml|table)", _AS_CSV),
    "JSON": (rb'\s*(\{\s*"|\[\s*[\[{])', _AS_CSV + ", or BIOM with `biom convert --to-tsv`"),
}
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD_BYTES = 2**16  # an ARFF file may start with pages of comments


def reader_of(source: Source, *, refuse: bool = True, plain: bool = False) -> str | None:
    """The module for this file's format; None if it has no signature, as delimited text has not.

    With `plain`, the user has said how to read any text, whatever its first lines.
    """
    head = source.head(_HEAD_BYTES)
    text = head
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            text = head.decode(encoding, "replace").encode()
    is_text = b"\0" not in text
    starts = (head, re.sub(rb"\r\n?", b"\n", text))
    for module, signature in () if plain and is_text else _READERS.items():
        if any(re.match(signature, start) for start in starts):
            return module
    for what, (signature, remedy) in _FOREIGN.items() if refuse else ():
        if any(re.match(signature, start) for start in starts) and not (plain and what == _ADAT):
            raise unreadable(f"it is {what}", remedy)
    if refuse and packing_of(head):
        raise unreadable("it is compressed twice", "Unpack it once")
    return None
