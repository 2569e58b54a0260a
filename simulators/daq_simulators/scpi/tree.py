"""An instrument's commands, as the tree that their headers form."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product

from daq_simulators.scpi.syntax import ScpiError, spellings

Answer = str | bytes | None
"""Text, a whole binary block, or nothing."""


@dataclass(eq=False)
class Node:
    path: tuple[str, ...] = ()
    """Keywords as a manual prints them, with the short form in capitals."""
    parent: "Node | None" = None
    children: dict[str, "Node"] = field(default_factory=dict)
    command: Callable[[list[str]], object] | None = None
    query: Callable[[list[str]], Answer] | None = None
    is_setting: bool = False

    def grow(self, header: str) -> Iterator["Node"]:
        """The node for each way to write a header such as `[SOURce:]FUNCtion[:SHAPe]`."""
        parts = re.findall(r"(\[?):?([*\w]+):?]?", header)
        for keywords in product(*([keyword, ""] if optional else [keyword] for optional, keyword in parts)):
            node = self
            for keyword in filter(None, keywords):
                node = node.children.setdefault(keyword, Node((*node.path, keyword), node))
            yield node

    def find(self, header: str, partial: bool) -> "Node":
        node = self
        for word in header.split(":"):
            keyword = next((keyword for keyword in node.children if word in spellings(keyword, partial)), None)
            if keyword is None:
                raise ScpiError(-113)
            node = node.children[keyword]
        return node

    def settings(self) -> Iterator["Node"]:
        """Those at and under this node, in the order in which they were added."""
        if self.is_setting:
            yield self
        for child in self.children.values():
            yield from child.settings()
