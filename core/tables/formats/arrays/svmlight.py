"""The svmlight or LIBSVM format: a label, then index:value for each feature that is not zero."""

import math
import re
from array import array
from itertools import islice

import numpy as np
from fastnumbers import try_array

from core.errors import InvalidInputError
from core.tables.cells.parsing import CellReader
from core.tables.cells.sparse import sparse_table
from core.tables.cells.spelling import MISSING, is_infinity
from core.tables.names import shown
from core.tables.table import Column, ReadRequest, Table
from core.tables.text.lines import Text

_LINE = re.compile(
    r"(?:([^\s:]++)(?:\s+|$))?(?:qid:\d++\s*)?((?:\d++:[^\s:]++(?:\s+|$))*+)", re.ASCII
)
_PAIR = re.compile(r"\d+:[^\s:]+", re.ASCII)


def is_svmlight(text: Text) -> bool:
    with text.open() as lines:
        starts = [
            _content(line[:2000]).split()[:20] for line in lines.read(2**18).split("\n")[:200]
        ]
    starts = [tokens[:-1] if len(tokens) == 20 else tokens for tokens in starts if tokens]
    paired = [tokens for tokens in starts if len(tokens) > 1 or _PAIR.fullmatch(tokens[0])]
    lines_fit = [_LINE.fullmatch(" ".join(tokens)) for tokens in paired]
    fitting = sum(not re.search("[,;]", it[0]) for it in lines_fit if it)
    return fitting > len(paired) / 2


def read_svmlight(text: Text, request: ReadRequest) -> Table:
    from scipy import sparse

    limits = request.limits
    most = limits.rows if request.options.transpose else limits.columns
    indices, values, ends, numbers = array("i"), array("d"), array("q", [0]), array("q")
    labels: list[str] = []
    with text.open() as lines:
        for number, line in islice(enumerate(lines, 1), request.options.skip_rows, None):
            if not (line := _content(line)):
                continue
            limits.check(rows=len(labels) + 1, cells=len(values) + line.count(":"))
            match = _LINE.fullmatch(line)
            if not match:
                odd = [token for token in line.split()[1:] if not _PAIR.fullmatch(token)]
                raise _malformed(number, (odd or [line])[0])
            tokens = match[2].replace(":", " ").split()
            parsed = np.empty(len(tokens))
            try_array(tokens, parsed, on_fail=math.nan, allow_underscores=False)
            for i in np.flatnonzero(~np.isfinite(parsed)).tolist():
                absent = tokens[i] in MISSING or tokens[i] in request.options.na_values
                if not (absent or is_infinity(tokens[i])):
                    raise _malformed(number, ":".join(tokens[i - i % 2 :][:2]))
            if (last := parsed[::2].max(initial=0)) > min(most, 2**31 - 2):
                limits.check(columns=int(last))
                raise _malformed(number, f"{last:.0f}")
            indices.frombytes(parsed[::2].astype(np.intc).tobytes())
            values.frombytes(parsed[1::2].tobytes())
            ends.append(len(values))
            numbers.append(number)
            labels.append(match[1] or "")
    columns = np.frombuffer(indices, np.intc)
    from_zero = bool(columns.size and columns.min() == 0)
    base = request.options.index_base
    if base == 1 and from_zero:
        raise InvalidInputError(
            "invalid_svmlight", "The file has a feature with index 0, so `index_base` cannot be 1."
        )
    known = base is not None or from_zero
    base = int(not from_zero) if base is None else base
    columns -= base
    shape = (len(labels), int(columns.max(initial=0)) + 1)
    limits.check(**{"rows" if request.options.transpose else "columns": shape[1]})
    starts = np.array(ends, np.intc if len(values) < 2**31 else np.int64)
    table = sparse_table(sparse.csr_array((np.frombuffer(values), columns, starts), shape), request)
    table.index_base, table.base_known, table.open_ended = base, known, True
    if not request.options.transpose:
        table.lines = np.frombuffer(numbers, np.int64)
        reader = CellReader(request.options.na_values)
        classes, codes = reader.read(labels)
        codes = np.zeros(len(labels), np.int32) if codes is None else codes
        table.labels = Column(classes, codes, reader.vocabulary) if any(labels) else None
    table.notes.append(f"Read as svmlight; the feature with index {base} is x0.")
    return table


def _content(line: str) -> str:
    return line.partition("#")[0].strip().lstrip("\ufeff")


def _malformed(line: int, token: str) -> InvalidInputError:
    return InvalidInputError(
        "invalid_svmlight",
        f"Line {line} has {shown(token)} where svmlight has index:value. Mend it, or set "
        "`file_format=text` if this is a delimited table.",
    )
