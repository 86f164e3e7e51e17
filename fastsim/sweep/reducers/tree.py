"""Merges partial results in a fixed binary tree, so that the order in which they come changes no bit."""

from collections.abc import Callable
from typing import Generic, TypeVar

Node = TypeVar("Node")


class MergeTree(Generic[Node]):
    """A tree over so many leaves. If they come nearly in order, it holds about log2(leaves) nodes at a time."""

    def __init__(self, leaves: int, merge: Callable[[Node, Node], Node]) -> None:
        self.root, self._merge = range(leaves), merge
        self.nodes: dict[range, Node] = {}  # those that wait for their siblings, by the leaves below them

    def add(self, span: range, node: Node) -> range:
        """Adds a node and merges it as far up as it can go. Returns the span that it then has."""
        width = 1 << (len(span) - 1).bit_length()
        while span != self.root:
            sibling = self.root[span.start ^ width :][:width]
            if sibling and sibling not in self.nodes:
                break
            if sibling:
                other = self.nodes.pop(sibling)
                node = self._merge(other, node) if sibling.start < span.start else self._merge(node, other)
                span = range(min(span.start, sibling.start), max(span.stop, sibling.stop))
            width *= 2
        self.nodes[span] = node
        return span
