"""The inputs as a tree of boxes, so that one bound can rule out many of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._formula.enclosure import Interval
from ..._model.inputs import InputSet
from .affine import ROUNDING, forms, middle
from .regions import BoxTest, check, halves

# The columns of `Tree.links`. A node's second child follows its first. A leaf has the child −1,
# and ROW is its place among the boxes that the tree was built from.
CHILD, PARENT, DEPTH, AXIS, ROW = range(5)
# Boxes at the corners of an input set are halved this often, while they are this few.
CORNER_HALVINGS = 8
MOST_CORNER_BOXES = 512
# A node is split at this share of its span, just off the middle, where rounding would decide.
SPLIT = 0.499
MOST_UNEVEN_LEVELS = 48


class Tree(NamedTuple):
    """Boxes from `low` to `high`, level by level from the root.

    The allowed inputs in a node's box also have `cuts[node, :-1] @ u ≤ cuts[node, -1]`.
    """

    low: Floats
    high: Floats
    cuts: Floats
    links: Ints


def tree_of_rows(table: Floats, pushes: Floats) -> Tree:
    """The tree whose leaves are single inputs. A unit of each input moves the state by `pushes`."""
    return _tree(table, table, np.zeros((len(table), table.shape[1] + 1)), pushes)


def tree_over(allowed: InputSet, bounds: Floats, counts: Sequence[int], pushes: Floats) -> Tree:
    """A tree whose leaves hold every allowed input, from `counts` boxes along each axis."""
    if allowed.values is not None:
        return tree_of_rows(allowed.values, pushes)
    edges = [np.linspace(a, b, count + 1) for a, b, count in zip(*bounds, counts, strict=True)]
    low, high = (
        np.stack(np.meshgrid(*(each[ends] for each in edges)), axis=-1).reshape(-1, len(edges))
        for ends in (slice(-1), slice(1, None))
    )
    region, done = BoxTest(allowed), []
    for remaining in reversed(range(CORNER_HALVINGS * len(edges) + 1)):
        meets = region.verdict(list(map(Interval, low.T, high.T))).maybe & np.ones(len(low), bool)
        low, high = low[meets], high[meets]
        cuts, faces = _cuts(region, low, high)
        # One cut follows one face to second order. Where faces meet, the box has to be small.
        again = (faces > 1) & (remaining > 0) & (np.count_nonzero(faces > 1) <= MOST_CORNER_BOXES)
        done.append((low[~again], high[~again], cuts[~again]))
        if not again.any():
            break
        along = np.arange(len(edges)) == remaining % len(edges)
        low, high = halves(low[again], high[again], along)
    low, high, cuts = map(np.vstack, zip(*done, strict=True))
    return _tree(low, high, cuts, pushes)


def _cuts(region: BoxTest, low: Floats, high: Floats) -> tuple[Floats, Ints]:
    """For each box, the deepest half-space that holds its allowed inputs, and its open faces."""
    cuts, faces = np.zeros((len(low), low.shape[1] + 1)), np.zeros(len(low), np.int64)
    if len(region.pieces) > 1:
        return cuts, faces
    box, least_room = list(map(Interval, low.T, high.T)), np.ones(len(low))
    centre, radius = middle(Interval(low, high))
    for condition in region.pieces[0]:
        is_open = ~check(condition, box)[0]
        if not is_open.any():
            continue
        faces += is_open
        (form,) = forms([condition.left - condition.right], {"x": box})
        slopes = np.zeros_like(low)
        for (_, axis), slope in form.slopes.items():
            slopes[:, axis] = slope
        with np.errstate(all="ignore"):
            room = (form.remainder - form.centre) / np.abs(slopes).sum(axis=1)
            normal = np.where(radius > 0, slopes / radius, 0.0)
            size = form.radius + abs(form.centre) + np.abs(normal * centre).sum(axis=1)
            limit = form.remainder - form.centre + (normal * centre).sum(axis=1) + ROUNDING * size
        deeper = is_open & np.isfinite(room) & (room < least_room)
        cuts[deeper], least_room[deeper] = np.column_stack([normal, limit])[deeper], room[deeper]
    return cuts, faces


def _tree(low: Floats, high: Floats, cuts: Floats, pushes: Floats) -> Tree:
    """Halve the boxes by their centres, each time along the axis that moves the state most."""
    centres = np.column_stack([(low + high) / 2 * pushes, np.zeros(len(low))])
    # The boxes under this level's nodes, node by node, and how many each node has.
    rows, sizes, parents = np.arange(len(low)), np.array([len(low)]), np.array([-1])
    levels: list[tuple[Floats, Floats, Floats, Ints]] = []
    total = 0
    while len(sizes):
        starts, owners = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
        spans = np.maximum.reduceat(centres[rows], starts) - np.minimum.reduceat(
            centres[rows], starts
        )
        axes, splits = spans.argmax(axis=1), sizes > 1
        nodes, total = total + np.arange(len(sizes)), total + len(sizes)
        children = np.where(splits, total + 2 * (np.cumsum(splits) - 1), -1)
        links = np.column_stack([children, parents, 0 * nodes + len(levels), axes, rows[starts]])
        corners = np.minimum.reduceat(low[rows], starts), np.maximum.reduceat(high[rows], starts)
        levels.append((*corners, cuts[rows[starts]] * ~splits[:, None], links))

        places = centres[rows, axes[owners]]
        order = np.lexsort((places, owners))
        rows, places = rows[order][splits[owners]], places[order]
        middles = places[starts] + spans.max(axis=1) * SPLIT
        below = np.add.reduceat(places < middles[owners], starts)
        # Boxes that move the state alike are shared out evenly.
        below = np.where((below == 0) | (len(levels) > MOST_UNEVEN_LEVELS), sizes // 2, below)
        below = np.minimum(below, sizes - 1)
        sizes = np.column_stack([below, sizes - below])[splits].ravel()
        parents = np.repeat(nodes[splits], 2)
    low, high, cuts, links = map(np.vstack, zip(*levels, strict=True))
    return Tree(low, high, cuts, links.astype(np.int64))
