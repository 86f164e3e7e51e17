"""Merges the shares of a reduction's blocks in the driving process, as they come back from the workers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from fastsim.execute.task import Outcome, Task
from fastsim.store import partials
from fastsim.store.partials import Span
from fastsim.sweep.reducers.reducer import Partial
from fastsim.sweep.reducers.tree import MergeTree


class Merger:
    """Stands between a task's workers and `on_done`, which hears of each share, and gets a block with its last.

    In a store, what is merged so far is saved after each share, and what earlier executions saved is taken up.
    """

    def __init__(self, task: Task, on_done: Callable[[Outcome], None]) -> None:
        assert task.blocks.shares is not None
        self._task, self._on_done, self._shares = task, on_done, task.blocks.shares.count
        self._trees: dict[int, MergeTree[Partial]] = {}
        self._saved = task.writer.store.record().partials if task.writer else None

    def tasks(self, blocks: Iterable[int]) -> Iterator[int]:
        """The numbers of the tasks that these blocks still need, in order."""
        blocks = list(blocks)
        if self._saved:
            wanted = frozenset(blocks)
            others = frozenset(span.block for span in self._saved.spans()) - wanted
            for span, data in list(self._saved.sound(others)):
                if self._add(span, partials.decode(data), is_saved=True):
                    blocks.remove(span.block)
        had = {block: list(tree.nodes) for block, tree in self._trees.items()}
        return (
            block * self._shares + share
            for block in blocks
            for share in range(self._shares)
            if not any(share in span for span in had.get(block, []))
        )

    def on_share(self, outcome: Outcome) -> None:
        assert outcome.partial is not None
        block, share = divmod(outcome.block, self._shares)
        finished = self._add(Span(block, range(share, share + 1)), outcome.partial)
        self._on_done(replace(finished or Outcome(block, outcome.statuses), statuses=outcome.statuses))

    def _add(self, span: Span, partial: Partial, *, is_saved: bool = False) -> Outcome | None:
        """Merges a partial result into its block's tree. Returns the block's outcome if that completes it."""
        task, block, finished = self._task, span.block, None
        tree = self._trees.setdefault(block, MergeTree(self._shares, task.reducer.merge))
        before = {*tree.nodes, span.shares} if is_saved else set(tree.nodes)
        merged = tree.add(span.shares, partial)
        if merged == tree.root:
            finished = task.deliver(task.finish(block, self._trees.pop(block).nodes[merged]))
        elif self._saved and task.writer and merged not in before:
            self._saved.write(Span(block, merged), tree.nodes[merged], task.writer.ticket)
        if self._saved:
            for shares in before - tree.nodes.keys():
                self._saved.remove(Span(block, shares))
        return finished
