"""Quantiles of runs that do not fit in a sketch, against their true ranks."""

import itertools

import numpy as np
import pytest

from fastsim.sweep.blocks import Blocks
from fastsim.sweep.contents import Contents
from fastsim.sweep.labels import Coordinate
from fastsim.sweep.outputs import STATUS, Result
from fastsim.sweep.reducers.division import RANK_ERROR, make_reducer
from fastsim.sweep.reducers.histogram import Histogram
from fastsim.sweep.reducers.reduction import Reduction
from fastsim.sweep.reducers.spec import ReduceSpec
from fastsim.sweep.reducers.tree import MergeTree
from fastsim.validation import validate

RUNS = 200_003
LEVELS = [0, 0.0005, *np.linspace(0.01, 0.99, 50), 1]


def awkward_columns(rng):
    narrow, some = rng.normal(43.2, 0.01, RUNS), rng.random(RUNS)
    return [
        narrow,
        np.where(some < 0.01, 1e12 * rng.standard_cauchy(RUNS), narrow),
        np.where(some < 0.5, 10 ** rng.uniform(-300, 0, RUNS), 43.2 + 1e-9 * rng.random(RUNS)),
        np.sort(rng.standard_cauchy(RUNS)),  # as along a grid, where no share is like another
        np.maximum(rng.normal(size=RUNS), 0),
        rng.integers(0, 4, RUNS).astype(float),
        np.where(some < 0.3, np.inf, some),
        np.where(some < 0.999, np.nan, narrow),
        np.where(np.arange(RUNS) < RUNS // 2, np.nan, narrow),
    ]


def smooth_columns(rng):
    """Those that a histogram takes, some of which change after its grid is laid out."""
    normal, is_late = rng.normal(size=RUNS), np.arange(RUNS) % 70_000 > 10_000
    scaled = [normal * scale for scale in (1, 1e-310, 1e307)]
    shaped = [-np.exp(20 * normal), 1 + 2**-40 * normal, rng.standard_cauchy(RUNS), rng.random(RUNS)]
    return [*scaled, *shaped, *(np.where(is_late, late, normal) for late in (0.3, np.nan, normal / 1e3 + 1))]


@pytest.mark.parametrize(("share_runs", "is_weighted"), [(3_000, False), (70_000, False), (30_000, True)])
def test_ranks_are_within_the_bound_for_any_distribution(share_runs, is_weighted, monkeypatch):
    rng, binned, sketch = np.random.default_rng(1), [], Histogram.sketch
    monkeypatch.setattr(Histogram, "sketch", lambda self, size: binned.append(self) or sketch(self, size))
    values = np.column_stack([*awkward_columns(rng), *smooth_columns(rng)])
    weights = rng.pareto(1.0, RUNS) if is_weighted else np.ones(RUNS)
    result = Result(name="x", sizes={"column": values.shape[1]}, dtype="float64", attributes={})
    along = Coordinate(name="w", dimension="draw", size=RUNS, values=weights.__getitem__, attributes={})
    keys = {"over": "draw", "statistics": {"quantiles": LEVELS}, "weights": "w" if is_weighted else None}
    reduction = Reduction(validate(ReduceSpec, keys), Contents({"draw": RUNS}, [result, STATUS], [along]), [])
    shares = Blocks.of_at_most(share_runs, (RUNS,))
    reducer = make_reducer(reduction, Blocks((), (), shares), bytes_per_run=3000)  # so a share has pieces

    def read(region):
        return {"x": values[region], "status": np.ones(RUNS, np.int8)[region]}

    tree = MergeTree(shares.count, reducer.merge)
    for share in range(shares.count):
        tree.add(range(share, share + 1), reducer.fold(0, share, read))
    assert tree.nodes[tree.root].summaries["x", 0].sketch.values.shape[1] < 5000
    assert bool(binned) == (share_runs == 70_000)
    found = reducer.finish(0, tree.nodes[tree.root])["x"]
    for column, quantiles in zip(values.T, found.T, strict=True):
        order = column.argsort()[: np.count_nonzero(~np.isnan(column))]
        ranks = np.append(0, weights[order].cumsum()) / weights[order].sum()
        below, up_to = (ranks[np.searchsorted(column[order], quantiles, side)] for side in ("left", "right"))
        assert np.maximum(below - LEVELS, LEVELS - up_to).max() <= RANK_ERROR
        assert (quantiles[0], quantiles[-1]) == (np.nanmin(column), np.nanmax(column))


@pytest.mark.parametrize("leaves", range(1, 7))
def test_a_tree_merges_in_one_way_whatever_the_order(leaves):
    shapes = set()
    for order in itertools.permutations(range(leaves)):
        tree = MergeTree(leaves, lambda a, b: f"({a}{b})")
        spans = [tree.add(range(leaf, leaf + 1), str(leaf)) for leaf in order]
        assert spans.index(tree.root) == leaves - 1
        shapes |= set(tree.nodes.values())
    assert shapes == {["0", "(01)", "((01)2)", "((01)(23))", "(((01)(23))4)", "(((01)(23))(45))"][leaves - 1]}
