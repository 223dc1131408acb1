"""Walks XML of any size, holding one feature at a time. It follows no reference and expands no entity."""

import re
from collections.abc import Callable, Iterator
from typing import TextIO
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from recall_assets.errors import InputError
from recall_assets.limits import MOST_NESTING, VERTEX_BYTES, Limits
from recall_assets.readers.dataset import Dataset
from recall_assets.readers.packing import BLOCK, damaged, open_bytes
from recall_assets.readers.tables.spreadsheet import is_legacy, open_text

# GML takes two elements for each collection. The rest is for folders and properties.
_DEEPEST = 2 * MOST_NESTING + 64
_LONGEST_GAP = 16 * BLOCK  # outside a feature. expat reads an open comment again for each block
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")

Found = tuple[tuple[Element, ...], Element]  # an element's ancestors, without their children, and itself
Wanted = Callable[[list[Element], Element], bool]  # asked of the ancestors and the element, still bare


def elements(dataset: Dataset, encoding: str | None, limits: Limits, wanted: Wanted) -> Iterator[Found]:
    """Each outermost element that is `wanted`, whole, and last the root, bare. Names lose their prefixes."""
    encoding = encoding or _declared_encoding(dataset, limits)
    with open_text(dataset.path, encoding, limits, dataset.member) as text:
        yield from _Walk(str(dataset), limits, wanted).through(text)


def is_guessed(dataset: Dataset, limits: Limits) -> bool:
    """Whether the text is neither Unicode nor in an encoding that it declares."""
    return not _declared_encoding(dataset, limits) and is_legacy(dataset.path, limits, dataset.member)


def _declared_encoding(dataset: Dataset, limits: Limits) -> str | None:
    with open_bytes(dataset.path, limits, dataset.member) as stream:
        declared = _DECLARED.match(stream.read(200))
    # A wide encoding shows in the bytes, and UTF-8 is often declared by files that are not.
    return None if not declared or declared[1].lower().startswith(b"utf") else declared[1].decode()


def text_of(element: Element | None) -> str | None:
    """With any markup in it, such as <br/>, as it would be read from CDATA."""
    return None if element is None else _content(element).strip() or None


def _content(element: Element) -> str:
    pieces = [element.text or ""]
    for child in element:
        start = child.tag + "".join(f' {name}="{value}"' for name, value in child.items())
        inner = _content(child)
        pieces += [f"<{start}>{inner}</{child.tag}>" if inner else f"<{start}/>", child.tail or ""]
    return "".join(pieces)


def _least_vertices(element: Element) -> int:
    """Counts the vertices of KML or GML without parsing them."""
    data = (element.text or "").encode()
    blank = np.frombuffer(data, np.uint8) <= ord(" ")
    words = int(np.count_nonzero(blank[:-1] & ~blank[1:]))
    if element.tag == "coordinates":
        return max(words - data.count(b", ") - data.count(b" ,"), data.count(b",") // 3)
    return words // (2 if element.get("srsDimension") == "2" else 3)


class _Walk:
    def __init__(self, name: str, limits: Limits, wanted: Wanted) -> None:
        self._name, self._limits, self._wanted = name, limits, wanted
        self._ancestors: list[Element] = []
        self._found: list[Found] = []
        self._builder: TreeBuilder | None = None  # of the wanted element that is open
        self._closing_tag, self._depth = "", 0  # that element's, and how far within it the parser is
        self._held = 0  # characters read since the last tag outside a wanted element
        # Without namespaces, because hand-made files often use prefixes that they never declare.
        self._parser = expat.ParserCreate("utf-8")
        self._parser.buffer_text = True
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.EntityDeclHandler = self._refuse_entity

    def through(self, text: TextIO) -> Iterator[Found]:
        block = text.read(BLOCK).lstrip()
        try:
            while block:
                self._held += len(block)
                self._parser.Parse(block)
                yield from self._found
                self._found.clear()
                block = self._read_more(text)
            self._parser.Parse("", True)
        except expat.ExpatError as error:
            raise damaged(self._name, f"it is not valid XML: {error}") from None
        yield from self._found

    def _read_more(self, text: TextIO) -> str:
        """Reads a long element to its end before parsing more of it, so that an endless one costs little."""
        blocks = [text.read(BLOCK)]
        while self._held and blocks[-1]:
            if self._held + BLOCK * (len(blocks) - 1) > self._limits.geometry_bytes:
                subject = f"A feature in {self._name} has over {self._limits.geometry_bytes:,} characters"
                raise self._limits.exceeded("geometry_bytes", subject)
            if self._builder is None and self._held > _LONGEST_GAP:
                raise damaged(self._name, "it goes on for megabytes without a tag")
            if self._builder is None or re.search(self._closing_tag, blocks[-1]):
                break
            blocks.append(text.read(BLOCK))
        return "".join(blocks)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if attributes:
            attributes = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if len(self._ancestors) + self._depth > _DEEPEST:
            raise self._limits.exceeded("nesting", f"{self._name} is nested hundreds deep")
        if self._builder is None:
            self._held = 0
            if not self._wanted(self._ancestors, bare := Element(tag, attributes)):
                self._ancestors.append(bare)
                return
            self._builder, self._closing_tag = TreeBuilder(), rf"</{re.escape(name)}[\s>]"
            self._parser.CharacterDataHandler = self._builder.data
        self._builder.start(tag, attributes)
        self._depth += 1

    def _end(self, name: str) -> None:
        if self._builder is None:
            element = self._ancestors.pop()
            if not self._ancestors:
                self._found.append(((), element))
            return
        element = self._builder.end(name.rpartition(":")[2])
        self._depth -= 1
        if element.tag in ("coordinates", "posList") and len(element.text or "") > BLOCK:
            self._limits.check_geometry_bytes(_least_vertices(element) * VERTEX_BYTES, self._name)
        if not self._depth:
            self._found.append((tuple(self._ancestors), element))
            self._builder, self._parser.CharacterDataHandler, self._held = None, None, 0

    def _refuse_entity(self, entity: str, *_: object) -> None:
        raise InputError(
            f"{self._name} declares the XML entity '{entity[:40]}', which could stand for another file or an "
            "address, and is not expanded. Remove the DOCTYPE, or export the file again."
        )
