"""The dynamics as affine maps with a proved remainder: one for each tile and patch.

A tile is a box of cells, and a patch a box of inputs. Along a variable in which the dynamics are
affine, one of them spans the whole range, so a linear system has a single map. Hidden values
multiply the maps by their cases and outcomes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._formula.enclosure import Interval, range_of
from ..._formula.graph import Formula, in_order
from ..._geometry.intervals import FAR, Sides
from .affine import bent_by, forms, middle
from .cases import Branches
from .inputs import DEPTH, PARENT, Tree
from .mesh import TOUCH, Mesh

# The columns of a map's row. The slopes by the states come from SLOPES on, then those by the
# inputs, and then how far each uncertain value sways the landing, which is part of REMAINDER. On a
# quiet axis, every landing is in the cells from FIRST to LAST.
OFFSET, REMAINDER, FIRST, LAST, SLOPES = range(5)
# The remainder of a map that says nothing, in cells.
UNKNOWN = 2.0**50
# There are at most as many maps as this many times the cells, kept within these limits.
MAPS_PER_CELL = 2
MAP_LIMITS = (2**16, 2**21)
# So many patches are never merged, so that each of a few switched modes keeps its own.
LEAST_PATCHES = 64
# Rough nanoseconds for one operation of the dynamics, in one map.
ENCLOSING_COST = 25


class Maps(NamedTuple):
    """`rows[tile, entry, axis]` says where a state lands along that axis of the next lattice.

    The entries go through the patches, the cases of each, and the outcomes of each case.
    States and landings are in cells, from the first node. `tiles` has the tile of each cell, and
    `patches` the patch of each node of the inputs' tree. Every landing is in the box `image`.
    """

    rows: Floats
    tiles: Ints
    patches: Ints
    image: Floats


def maps_of(
    dynamics: Sequence[Formula],
    tree: Tree,
    cases: Branches,
    mesh: Mesh,
    domain: Sides,
    following: Mesh,
) -> Maps:
    """The maps from the part of `mesh` that is in the box `domain`, to `following`."""
    grid, axes = mesh.grid, len(mesh.edges)
    counts, patches, inputs = _divide(dynamics, tree, grid.shape, cases)
    starts = [np.arange(k + 1) * n // k for k, n in zip(counts, grid.shape, strict=True)]
    edges = [np.clip(e[s], *side) for e, s, side in zip(mesh.edges, starts, domain, strict=True)]
    # The last axis is the entries'.
    hidden = np.tile(cases.corners, inputs.shape[-1])
    values = np.hstack([inputs.repeat(cases.terms, axis=-1), hidden])
    lows, highs = (np.ix_(*(e[ends] for e in edges), np.zeros(1)) for ends in np.s_[:-1, 1:])
    box = {"x": list(map(Interval, lows[:-1], highs[:-1])), "u": list(map(Interval, *values))}

    # Each variable is `origin + unit * coordinate`, where a state's coordinate counts cells.
    names = [(family, index) for family in "xu" for index in range(len(box[family]))]
    origins = np.concatenate([grid.origin, np.zeros(len(box["u"]))])
    units = np.concatenate([grid.spacing, np.ones(len(box["u"]))])
    seen = axes + inputs.shape[1]
    rows = np.zeros((*counts, values.shape[-1], axes, SLOPES + seen + cases.low.shape[1]))
    image = np.empty((2, axes))
    for axis, form in enumerate(forms(dynamics, box)):
        row, first = rows[..., axis, :], following.grid.origin[axis]
        width = following.grid.spacing[axis]
        push = following.scale.span * following.deviations[axis]
        push *= following.quiet[axis]
        with np.errstate(all="ignore"):
            offset, sway = form.centre - first, 0.0
            size = abs(form.centre) + form.radius + np.abs(following.edges[axis]).max()
            for (family, index), slope in form.slopes.items():
                place, (centre, radius) = names.index((family, index)), middle(box[family][index])
                if place >= seen:
                    # A draw is a single number here, so it has no slope and needs no column.
                    if SLOPES + place < row.shape[-1]:
                        row[..., SLOPES + place] = slope / width
                    sway = sway + abs(slope)
                    continue
                slope = np.where(radius > 0, slope / radius, 0.0)
                row[..., SLOPES + place] = slope * units[place] / width
                offset = offset + slope * (origins[place] - centre)
                largest = np.abs(mesh.edges[index]).max() if family == "x" else abs(centre)
                size = size + abs(slope) * largest
            row[..., OFFSET] = offset / width
            row[..., REMAINDER] = (form.remainder + sway + push + TOUCH * size) / width
            low, high = range_of("add", form.range, Interval(-push, push))
            low, high = np.fmax(low, -FAR), np.fmin(high, FAR)
            image[:, axis] = (low.min() - first) / width, (high.max() - first) / width
        unknown = ~(row[..., REMAINDER] < UNKNOWN)
        row[unknown] = 0.0
        row[unknown, REMAINDER] = UNKNOWN
        row[..., FIRST], row[..., LAST] = -UNKNOWN, UNKNOWN
        if following.quiet[axis] and not following.wraps[axis]:
            row[..., FIRST], row[..., LAST] = (
                following.index(axis, low),
                following.index(axis, high),
            )

    owners = np.ix_(*(np.repeat(np.arange(len(each) - 1), np.diff(each)) for each in starts))
    tiles = np.ravel_multi_index(owners, counts).ravel()
    return Maps(
        rows.reshape(-1, *rows.shape[-3:]), tiles, patches, np.clip(image, -UNKNOWN, UNKNOWN)
    )


def enclosing_work(dynamics: Sequence[Formula], cells: float, cases: Branches) -> float:
    """About the most nanoseconds that `maps_of` takes."""
    return ENCLOSING_COST * len(in_order(dynamics)) * map_count(dynamics, cells, cases)


def map_count(dynamics: Sequence[Formula], cells: float, cases: Branches) -> float:
    """The most maps that `maps_of` makes."""
    return cases.terms * (_most_maps(cells, cases.terms) if bent_by(dynamics, cases.fixed) else 1.0)


def _most_maps(cells: float, terms: int) -> float:
    """The most maps for each term."""
    room = max(MAP_LIMITS[1] / terms, LEAST_PATCHES)
    return min(max(MAPS_PER_CELL * cells, MAP_LIMITS[0]), room)


def _divide(
    dynamics: Sequence[Formula], tree: Tree, shape: Sequence[int], cases: Branches
) -> tuple[list[int], Ints, Floats]:
    """The tiles along each axis, the patch of each node, and the patches' two corners by input."""
    bent = bent_by(dynamics, cases.fixed)
    curved = np.array([("u", index) in bent for index in range(tree.low.shape[1])], np.bool_)
    most = _most_maps(math.prod(shape), cases.terms)
    if curved.any():
        corners = np.hstack([np.where(curved, ends, ends[0]) for ends in (tree.low, tree.high)])
        boxes, kinds = np.unique(corners, axis=0, return_inverse=True)
    else:
        boxes, kinds = np.hstack([tree.low[:1], tree.high[:1]]), np.zeros(len(tree.low), np.int64)
    # Coarsen the tiles and the patches alike, until they are few enough.
    coarsening, nodes, depths = 1.0, np.arange(len(tree.low)), tree.links[:, DEPTH]
    while True:
        counts = [math.ceil(n / coarsening) if ("x", i) in bent else 1 for i, n in enumerate(shape)]
        allowed = max(len(boxes) / coarsening ** curved.sum(), LEAST_PATCHES)
        while len(used := np.unique(kinds.ravel()[nodes])) > allowed:
            deepest = depths[nodes] == depths[nodes].max()
            nodes = np.where(deepest, tree.links[nodes, PARENT], nodes)
        if math.prod(counts) * len(used) <= most:
            patches = np.searchsorted(used, kinds.ravel()[nodes])
            return counts, patches, boxes[used].T.reshape(2, len(curved), len(used))
        coarsening *= 1.1
