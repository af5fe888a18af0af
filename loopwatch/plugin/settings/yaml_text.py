"""YAML as people save it, read without YAML's guesses."""

import codecs
from pathlib import Path
from typing import Any

import yaml

from loopwatch.plugin.errors import LoopwatchError

# 14,000 loops written out in full take about 4 MB.
MAX_BYTES = 32 * 2**20
MAX_VALUES = 5_000_000
MAX_DEPTH = 20

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NULL, _MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"
_TEXT = "tag:yaml.org,2002:str"
_NEEDS_QUOTES = "an alias needs its anchor, and a value that starts with *, & or ! needs quotes"


class _TextLoader(yaml.SafeLoader):
    """Leaves values as text for pydantic. YAML would read the tag 0101 as 65, NO as false and 7:30 as 450."""

    def compose_node(self, parent: Any, index: Any) -> yaml.Node | None:
        """A password that starts with *, & or ! would be read as nothing, or be quoted in YAML's own error."""
        event = self.peek_event()  # type: ignore[no-untyped-call]
        if isinstance(event, yaml.AliasEvent):
            misread = event.anchor not in self.anchors
        elif isinstance(event, yaml.ScalarEvent):
            misread = event.tag not in (None, _TEXT) or bool(event.anchor and not event.value and not event.style)
        else:
            misread = False
        if misread:
            raise yaml.MarkedYAMLError(problem=_NEEDS_QUOTES, problem_mark=event.start_mark)
        return super().compose_node(parent, index)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"`{key.value}` is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_TextLoader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag in (_NULL, _MERGE)]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


def read_yaml(path: Path) -> Any:
    loader = _TextLoader(_read_text(path))
    try:
        node = loader.get_single_node()
        if node is None:
            raise LoopwatchError(f"{path} is empty; it needs at least `historian:`")
        if _size(node, {}, 0) > MAX_VALUES:
            raise LoopwatchError(f"{path} holds more than {MAX_VALUES:,} values once its aliases are written out")
        return loader.construct_document(node)
    except RecursionError:
        raise LoopwatchError(f"{path} nests deeper than {MAX_DEPTH} levels, or an alias contains itself") from None


def _size(node: yaml.Node, known: dict[int, int], depth: int) -> int:
    if depth > MAX_DEPTH:
        raise RecursionError
    if isinstance(node, yaml.ScalarNode):
        return 1
    if id(node) not in known:
        children = [value for _, value in node.value] if isinstance(node, yaml.MappingNode) else node.value
        known[id(node)] = 1 + sum(_size(child, known, depth + 1) for child in children)
    return known[id(node)]


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise LoopwatchError(f"cannot read the settings file {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise LoopwatchError(f"{path} is larger than {MAX_BYTES >> 20} MB; use `patterns` to make each loop one line")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        # A guessed code page could turn a tag's name into another, which would then match nothing.
        line = raw.count(b"\n", 0, error.start) + 1
        raise LoopwatchError(f"{path} is not UTF-8 text at line {line}; save it as UTF-8") from None
    if odd := yaml.reader.Reader.NON_PRINTABLE.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        raise LoopwatchError(f"{path} holds a control character at line {line}; save it as plain UTF-8 text")
    return text
