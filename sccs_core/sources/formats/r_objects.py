"""The objects in an R file, as the library rdata parses them. Nothing in them is run."""

import io
import warnings
from collections.abc import Iterator
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

_WORKSPACE_MARKS = (b"RDX2\n", b"RDX3\n")
_XDR_MARK = b"X\n"
# R's numbers for the types that the library lacks. Fitted models and functions hold them.
_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 247, 248, 250, 252
_SKIPPED_TYPES = {_WEAK_REFERENCE, _RAW, _PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND}
_HAS_ATTRIBUTES = 1 << 9
_BYTECODE_TYPES = {
    RObjectType[name].value
    for name in ("BCODE", "BCREPDEF", "BCREPREF", "LANG", "LIST", "ATTRLANG", "ATTRLIST")
}
_unwrap = DEFAULT_ALTREP_MAP[b"wrap_real"]
# Numbers that wait to become text stay numbers, since the library would spell NA as a value.
_COMPACT_FORMS = {**DEFAULT_ALTREP_MAP, b"deferred_string": _unwrap, b"wrap_list": _unwrap}


class UnknownObjectError(Exception):
    """The file may be sound, but holds an object that cannot be parsed."""


class _WorkspaceParser(ParserXDR):
    """Steps over the objects that the library lacks, none of which can be a table."""

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int in _BYTECODE_TYPES:
            # ATTRLIST is laid out like ATTRLANG, so the library can read it as that.
            kind = (
                RObjectType.ATTRLANG.value if info_int == RObjectType.ATTRLIST.value else info_int
            )
            return super().parse_R_object(references, bytecode_rep_list, kind)
        flags = int.from_bytes(self._take(4))
        if flags & 0xFF in _SKIPPED_TYPES:
            return self._skip(flags, references)
        self.file.seek(-4, io.SEEK_CUR)
        return super().parse_R_object(references)

    def _skip(self, flags: int, references: list[RObject]) -> RObject:
        kind = flags & 0xFF
        skipped = RObject(RObjectInfo(RObjectType.ANY, False, False, False, 0, 0), None, None)
        if kind == _RAW:
            self._take(self.parse_int())
        if kind in (_PERSISTENT, _PACKAGE):
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
        if kind in (_PERSISTENT, _PACKAGE, _WEAK_REFERENCE):
            references.append(skipped)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return skipped

    def _take(self, count: int) -> bytes:
        if len(taken := self.file.read(count)) < count:
            raise EOFError
        return taken


def parse_r(raw: bytes) -> RData:
    body = memoryview(raw)[len(_WORKSPACE_MARKS[0]) if raw.startswith(_WORKSPACE_MARKS) else 0 :]
    with warnings.catch_warnings(action="ignore"):
        if body[: len(_XDR_MARK)] != _XDR_MARK:
            return parse_data(raw, altrep_constructor_dict=_COMPACT_FORMS)
        parser = _WorkspaceParser(
            body[len(_XDR_MARK) :], expand_altrep=True, altrep_constructor_dict=_COMPACT_FORMS
        )
        try:
            parsed = parser.parse_all()
        except (NotImplementedError, KeyError, RecursionError) as error:
            raise UnknownObjectError from error
        parser.check_complete()
        return parsed


def pairs_of(pairlist: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """The name and the value of each of a workspace's objects, or of an object's attributes."""
    while pairlist is not None and pairlist.info.type is RObjectType.LIST:
        value, rest = pairlist.value
        if pairlist.tag is not None:
            symbol: Any = pairlist.tag.referenced_object or pairlist.tag
            yield symbol.value, value
        pairlist = rest
