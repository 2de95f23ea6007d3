"""An R file as a tree of objects, none of which is converted until it is wanted.

rdata parses it. Left to itself it builds a Python object for every string, which takes minutes on a
trial's analysis file, and it stops at objects that it does not know, such as raw vectors. The
parser here steps over both. It also reads the functions inside compiled code, which a fitted model
may hold, and a workspace of any length.
"""

import bz2
import gzip
import logging
import lzma
import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from plhpc.data.text_files import check_expansion

_COMPRESSED: Mapping[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}
_BINARY = re.compile(rb"(?:RDX[23]\n)?X\n")
_TEXT = re.compile(rb"(?:RDA[23]\r?\n)?A\r?\n")
_QUICK_TEXT_BYTES = 2_000_000
_STRING_HEADER = struct.Struct(">ii")
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_LATIN1 = 1 << 2
# Codes of R's serialize.c.
_STRINGS, _WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 16, 23, 24, 248, 250, 252
_PAIR, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 2, 239, 240
_BYTECODE_PARTS = (_PAIR, 6, 21, _CALL_WITH_ATTRIBUTES, 243, 244)
"""These have no flags of their own. Any other constant of compiled code is an ordinary object."""


def parse(path: Path) -> RObject:
    content = _expanded(path)
    if not (binary := _BINARY.match(content)):
        if len(content) > _QUICK_TEXT_BYTES and _TEXT.match(content):
            logging.getLogger("plhpc").warning(
                "%s was saved with ascii = TRUE, which may take minutes to read. Save it without "
                "that, or as CSV or Parquet.",
                path.name,
            )
        return parse_data(content, extension=path.suffix.lower()).object
    return _Parser(content[binary.end() :]).parse_all().object


def pairs(chain: RObject | None) -> dict[str, RObject]:
    """The members of a pairlist by name: an object's attributes, or what `save` wrote."""
    found = {}
    while chain is not None and chain.info.type == RObjectType.LIST:
        member, following = chain.value
        if chain.tag is not None:
            symbol = chain.tag.referenced_object or chain.tag
            found[symbol.value.value.decode(errors="replace")] = member
        chain = following
    return found


def strings(vector: RObject) -> Iterator[bytes | None]:
    """A character vector. What R marks as Latin-1 is given in UTF-8."""
    if isinstance(vector.value, _Strings):
        marked = iter(vector.value)
    else:
        marked = ((each.value, each.info.gp) for each in vector.value)
    for text, marks in marked:
        yield text.decode("cp1252", "replace").encode() if text and marks & _LATIN1 else text


def _expanded(path: Path) -> bytes:
    with path.open("rb") as file:
        if not (compression := _COMPRESSED.get(file.peek(2)[:2])):
            return file.read()
        blocks = []
        with compression.open(file) as expanded:
            while block := expanded.read(1 << 20):
                check_expansion(path, expanded.tell())
                blocks.append(block)
    return b"".join(blocks)


@dataclass(frozen=True)
class _Strings:
    """A character vector that still lies in the file's bytes."""

    content: bytes
    start: int
    length: int

    def __iter__(self) -> Iterator[tuple[bytes | None, int]]:
        """Each string, or None for NA, with the marks of its encoding."""
        at = self.start
        for _ in range(self.length):
            flags, size = _STRING_HEADER.unpack_from(self.content, at)
            at += _STRING_HEADER.size + max(size, 0)
            yield self.content[at - size : at] if size >= 0 else None, flags >> 12

    def end(self) -> int:
        at, content, header = self.start, self.content, _STRING_HEADER.unpack_from
        for _ in range(self.length):
            size = header(content, at)[1]
            at += 8 + size if size > 0 else 8
        return at


class _Parser(ParserXDR):
    def __init__(self, content: bytes) -> None:
        super().__init__(
            memoryview(content), expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP
        )
        self._content = content

    def parse_int(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int == _PAIR_WITH_ATTRIBUTES:  # rdata knows only the call, which has its layout
            info_int = _CALL_WITH_ATTRIBUTES
        if info_int in _BYTECODE_PARTS:
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        start, flags = self.file.tell(), self.parse_int()
        if (kind := flags & 0xFF) == _PAIR:
            return self._pairlist(flags, references)
        if kind not in (_STRINGS, _WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
            self.file.seek(start)
            return super().parse_R_object(references)
        info = RObjectInfo(RObjectType.NIL, False, False, False, 0, 0)
        found = RObject(info=info, value=None, attributes=None)
        if kind in (_WEAK_REFERENCE, _PACKAGE):
            references.append(found)
        if kind == _RAW:
            self.file.seek(max(self.parse_int(), 0), 1)
        elif kind in (_STRINGS, _PACKAGE):
            if kind == _PACKAGE:
                self.parse_int()  # a zero stands before its name
            length = self.parse_int()
            info.type, found.value = (
                RObjectType.STR,
                _Strings(self._content, self.file.tell(), length),
            )
            self.file.seek(found.value.end())
        if flags & _HAS_ATTRIBUTES:
            found.attributes = self.parse_R_object(references)
        return found

    def _pairlist(self, flags: int, references: list[RObject]) -> RObject:
        """Follow the chain in a loop, since one of some hundred links is too deep for recursion."""
        links = []
        while flags & 0xFF == _PAIR:
            attributes = self.parse_R_object(references) if flags & _HAS_ATTRIBUTES else None
            tag = self.parse_R_object(references) if flags & _HAS_TAG else None
            links.append((attributes, tag, self.parse_R_object(references)))
            start, flags = self.file.tell(), self.parse_int()
        self.file.seek(start)
        chain = self.parse_R_object(references)
        for attributes, tag, member in reversed(links):
            info = RObjectInfo(RObjectType.LIST, False, bool(attributes), bool(tag), 0, 0)
            chain = RObject(info=info, value=(member, chain), attributes=attributes, tag=tag)
        return chain
