"""The library's parser of R files, stopped where a few bytes would ask for much memory, and taught
to pass over what else a workspace holds, such as a fitted model.
"""

from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from core.tables.options import Limits

_OBJECT_BYTES = 400  # what the library takes for each object, and so for each string
_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 247, 248, 250, 252
_HAS_ATTRIBUTES = 0x200


class Parser(ParserXDR):  # type: ignore[misc]
    def __init__(self, content: memoryview, limits: Limits) -> None:
        self._limits, self._bytes = limits, 0
        expanders = dict(DEFAULT_ALTREP_MAP)
        expanders[b"deferred_string"] = expanders[b"wrap_real"]  # numbers, not yet made text
        for name in (b"compact_intseq", b"compact_realseq"):  # such as 1:1e9
            expanders[name] = self._bounded(expanders[name])
        super().__init__(content, expand_altrep=True, altrep_constructor_dict=expanders)

    def parse_R_object(self, reference_list: Any = None, *arguments: Any, **settings: Any) -> Any:
        self._take(_OBJECT_BYTES)
        start = self.file.tell()
        try:
            return super().parse_R_object(reference_list, *arguments, **settings)
        except (ValueError, NotImplementedError):
            if self.file.tell() != start + 4:  # else it knows no such type
                raise
        self.file.seek(start)
        return self._passed_over(self.parse_int(), reference_list)

    def _passed_over(self, flags: int, references: Any) -> Any:
        """An object of a type that no table needs, as NULL. See serialize.c in R."""
        null, kind = (
            RObject(parse_r_object_info(RObjectType.NILVALUE.value), None, None),
            flags & 0xFF,
        )
        if kind == _RAW:
            if (size := self.parse_int()) < 0:
                raise ValueError
            self.file.seek(size, 1)
        elif kind in (_PERSISTENT, _PACKAGE):
            self.parse_int()
            self._parse_vector_value(references, None)
        elif kind not in (_WEAK_REFERENCE, _BASE_NAMESPACE, _UNBOUND):
            raise ValueError
        if kind in (_PERSISTENT, _PACKAGE, _WEAK_REFERENCE):
            references.append(null)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return null

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        values = super()._parse_array_values(dtype, length)
        if len(values) != length:
            raise EOFError
        return values

    def _parse_bytecode(self, references: Any, repeats: Any = None) -> Any:
        if repeats is None:
            self._take(8 * abs(self.parse_int()))
            self.file.seek(-4, 1)
        return super()._parse_bytecode(references, repeats)

    def _bounded(self, expand: Any) -> Any:
        def bounded(state: Any) -> Any:
            self._limits.check(rows=int(state.value[0]))
            self._take(8 * abs(int(state.value[0])))
            return expand(state)

        return bounded

    def _take(self, size: int) -> None:
        self._bytes += size
        self._limits.check(decompressed_bytes=self._bytes)
