"""The search over inputs: a plane for each cell that bounds Q all over it.

It goes down the tree of inputs, and drops a box as soon as a bound shows that the box cannot
improve on what it has. For the upper bound, the dropped box's own bound joins the result. For the
lower bound, dropping a box can only cost sharpness. A cell starts from its neighbour's best input.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..._arrays import Choices, Floats, Ints
from ..._compute.jit import kernel
from .field import BENDS, ERROR, LEAST, MOST, OWN, SPREAD, Field
from .inputs import AXIS, CHILD, DEPTH, PARENT, ROW, Tree
from .scale import LOWER, UPPER
from .tiles import FIRST, LAST, OFFSET, REMAINDER, SLOPES, UNKNOWN

# Cells that are searched in one go. Each such run starts afresh, so threads change no result.
RUN = 128
# The most nodes that are read one by one for a leaf, and for any other box.
MOST_READ = (1024, 64)
# Nodes that differ by less than this are not worth reading one by one.
LEVEL = 1e-12
# The tolerance is a multiple of √(Q(1 − Q)) plus this.
LEAST_SPREAD = 0.003
# A lower bound is not searched on for less than it lost itself, up to this many tolerances.
MOST_ALLOWANCE = 15


@intrinsic  # type: ignore[untyped-decorator]
def _scratch(_: Any, like: Any, kind: Any) -> Any:
    """An array of `kind` as long as the tuple `like`. It is on the stack, so often in registers."""
    made = types.Array(kind.instance_type, 1, "C")

    def build(context: Any, builder: Any, *_: Any) -> Any:
        array, size = (
            context.make_array(made)(context, builder),
            context.get_constant(types.intp, 8),
        )
        data = cgutils.alloca_once(builder, context.get_data_type(made.dtype), len(like))
        shape = [context.get_constant(types.intp, len(like))]
        context.populate_array(
            array, data=data, shape=shape, strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return made(like, kind), build


@kernel
def search(
    side: int,
    sizes: tuple[int, ...],
    columns: tuple[int, ...],
    window: Ints,
    field: Field,
    is_coarse: bool,
    tree: Tree,
    maps: Floats,
    patches: Ints,
    cases: int,
    weights: Floats,
    tiles: Ints,
    centres: Floats,
    width: float,
    price: float,
    tolerance: float,
    sag_share: float,
    planes: Floats,
    gains: Floats,
    choices: Choices,
    visits: Ints,
    first_run: int,
    last_run: int,
) -> None:
    """Fill `planes[:, cell]` with the bound at the cell's centre and its rise along each axis.

    The cells are `width` wide. The field's window has the shape `sizes`, and `window` has its
    first node and its periods. A rise along an axis will later cost `price` times itself.
    `gains` gets `sag_share` times the sum of the sags, and `choices` the row of the input that
    achieves a lower bound. `visits` counts the maps that were looked at. `columns` is any tuple
    with one entry more than there are inputs, so that the compiler knows their number. Each patch
    has a map for each of the `cases` of the uncertain values, and each outcome among `weights`.
    """
    flat, smooth, slope_errors, blocks, levels = field
    low, high, cuts, links = tree
    axes, inputs, outcomes = len(sizes), len(columns) - 1, len(weights)
    aim, point = _scratch(columns, np.float64), _scratch(columns, np.float64)
    move, pushes = _scratch(columns, np.float64), _scratch(columns, np.float64)
    drags, curves = _scratch(columns, np.float64), _scratch(columns, np.float64)
    offsets, reaches = _scratch(sizes, np.float64), _scratch(sizes, np.float64)
    lengths, slopes = _scratch(sizes, np.float64), _scratch(sizes, np.float64)
    sags, shared = _scratch(sizes, np.float64), _scratch(sizes, np.float64)
    of_parts, sways = _scratch(sizes, np.float64), np.empty(maps.shape[3] - SLOPES - axes - inputs)
    nearest, place = _scratch(sizes, np.int64), _scratch(sizes, np.int64)
    start, stop = _scratch(sizes, np.int64), _scratch(sizes, np.int64)
    # Where there are planes, blocks do as well as single nodes above the leaves.
    most_read = 0 if len(smooth) else MOST_READ[1]
    at_leaves, at_all = np.empty(1 << axes), np.empty(1 << axes)
    stack, leaf, worst = np.empty(2 * links[-1, DEPTH] + 2, np.int64), 0, 0

    def later_cost() -> float:
        """What `slopes` and `sags` will add to a bound at the step before."""
        cost = 0.0
        for k in range(axes):
            cost += price * abs(slopes[k]) - sag_share * sags[k]
        return cost

    def rise_to(corner: int) -> float:
        """How far `slopes` rise from the cell's centre to a corner."""
        rise = 0.0
        for k in range(axes):
            rise += slopes[k] * (((corner >> k) & 1) - 0.5)
        return rise

    def raised_to_share(bound: float, common: Floats, is_first: bool) -> float:
        """Planes that merge get the `common` sags of the first. One that sags less is raised."""
        for k in range(axes):
            if is_first:
                common[k] = sags[k] if sag_share else 0.0
            bound += max(common[k] - sags[k], 0.0) / 4
        return bound

    def plane_over_all() -> float:
        """The centre of a plane above `at_all` at the corners. `slopes` gets its rises.

        The greatest of planes is convex, so a plane above it at the corners is above it.
        """
        for k in range(axes):
            rise = 0.0
            for corner in range(1 << axes):
                rise += at_all[corner] * (2 * ((corner >> k) & 1) - 1)
            slopes[k] = rise / (1 << (axes - 1))
        centre = -math.inf
        for corner in range(1 << axes):
            centre = max(centre, at_all[corner] - rise_to(corner))
        return centre

    def bound_in_case(
        cell: int, box: int, case: int, sign: int, is_guess: bool, enough: float
    ) -> tuple[float, float, float, bool]:
        """Bound the mean of `sign · S` over the outcomes from above, and fill `slopes` and `sags`.

        It gives the bound, its later cost, what it loses, and whether it is of second order.
        """
        tile, is_leaf = tiles[cell], links[box, CHILD] < 0
        level_bound = estimate = error = 0.0
        for k in range(axes):
            slopes[k] = sags[k] = 0.0
        for j in range(inputs):
            pushes[j] = drags[j] = curves[j] = 0.0
        for k in range(len(sways)):
            sways[k] = 0.0
        for outcome in range(outcomes):
            entry, weight = (patches[box] * cases + case) * outcomes + outcome, weights[outcome]

            # Where the cell lands: the nearest node, and the nodes from `start` to `stop`.
            is_inside, is_known, is_rough = True, True, is_coarse
            node, count, radius = 0, 1.0, 0.0
            for i in range(axes):
                landing, reach = maps[tile, entry, i, OFFSET], maps[tile, entry, i, REMAINDER]
                is_known &= reach < UNKNOWN
                is_rough |= reach > 0.5
                for k in range(axes):
                    slope = maps[tile, entry, i, SLOPES + k]
                    landing += slope * centres[cell, k]
                    reach += 0.0 if is_guess else abs(slope) * width / 2
                below = above = 0.0
                for j in range(inputs):
                    slope = maps[tile, entry, i, SLOPES + axes + j]
                    landing += slope * point[j]
                    a, b = slope * (low[box, j] - point[j]), slope * (high[box, j] - point[j])
                    below, above = below + min(a, b), above + max(a, b)
                period, end = window[1, i], sizes[i] - 1.0
                if period:
                    landing -= period * np.floor((landing + below - reach) / period)
                landing -= window[0, i]
                least, most = landing + below - reach, landing + above + reach
                is_inside &= least >= 0 and most <= end
                if period and most > end:
                    least = 0.0
                if side == LOWER and is_leaf:
                    least = max(least, maps[tile, entry, i, FIRST] - window[0, i] - 0.5)
                    most = min(most, maps[tile, entry, i, LAST] - window[0, i] + 0.25)
                least, most = min(max(least, 0.0), end), min(max(most, 0.0), end)
                nearest[i] = int(min(max(landing, 0.0), end) + 0.5)
                start[i], stop[i] = int(least + 0.5), max(int(least + 0.5), int(most + 0.5))
                offsets[i], reaches[i], lengths[i] = landing - nearest[i], reach, above - below
                node, count = node * sizes[i] + nearest[i], count * (stop[i] - start[i] + 1)
                radius = max(radius, nearest[i] - least, most - nearest[i])
            level = 0
            while 2 << level < radius and level < len(levels) - 1:
                level += 1
            block = levels[level, axes]
            for i in range(axes):
                block += (nearest[i] >> (level + 1)) * levels[level, i]

            # The first-order bound: the extreme over all of those nodes. One block holds them, but
            # single nodes, or smaller blocks without their neighbours, follow them more closely.
            bound = blocks[MOST if sign == UPPER else LEAST, block]
            is_level = blocks[MOST, block] + blocks[LEAST, block] < LEVEL
            by_nodes = is_rough and count <= (MOST_READ[0] if is_leaf else most_read)
            if not is_known:
                bound = 1.0 if sign == UPPER else 0.0
            elif not is_level and (by_nodes or (not is_leaf and (bound > enough or outcomes > 1))):
                bound, finer = -math.inf, max(level - 1, 0)
                for i in range(axes):
                    if not by_nodes:
                        start[i] = max(start[i] - is_guess, 0) >> (finer + 1)
                        stop[i] = min(stop[i] + is_guess, sizes[i] - 1) >> (finer + 1)
                    place[i] = start[i]
                while place[0] <= stop[0]:
                    at, block_at = 0, levels[finer, axes]
                    for i in range(axes):
                        at = at * sizes[i] + place[i]
                        block_at += place[i] * levels[finer, i]
                    bound = max(bound, sign * flat[at] if by_nodes else blocks[OWN, block_at])
                    i = axes - 1
                    while i and place[i] == stop[i]:
                        place[i], i = start[i], i - 1
                    place[i] += 1

            level_bound += weight * bound
            if not (len(smooth) and is_inside and is_known):
                estimate += weight * bound
                continue

            # The second-order bound: Taylor's theorem at the nearest node. Its terms all add up.
            estimate += weight * sign * smooth[0, node]
            error += 0.0 if is_guess else weight * blocks[ERROR, block]
            for i in range(axes):
                bend = weight * blocks[BENDS + i + (0 if sign == UPPER else axes), block]
                doubt = weight * slope_errors[i] * blocks[SPREAD, block]
                offset, reach, remainder = offsets[i], reaches[i], maps[tile, entry, i, REMAINDER]
                slope = weight * sign * smooth[1 + i, node]
                estimate += slope * offset
                if not is_guess:
                    slope += bend * offset
                    error += bend / 2 * (offset**2 + reach**2) + doubt * (abs(offset) + reach)
                for k in range(axes):
                    rate = maps[tile, entry, i, SLOPES + k] * width
                    slopes[k] += slope * rate
                    sags[k] += bend * (reach - remainder) * abs(rate)
                for j in range(inputs):
                    gain = maps[tile, entry, i, SLOPES + axes + j]
                    pushes[j] += slope * gain
                    drags[j] += (bend * reach + doubt) * abs(gain)
                    curves[j] += bend / 2 * lengths[i] * abs(gain)
                for k in range(len(sways)):
                    sway = maps[tile, entry, i, SLOPES + axes + inputs + k]
                    sways[k] += slope * sway
                    remainder -= abs(sway)
                error += abs(slope) * remainder
        if not len(smooth):
            return level_bound, 0.0, 0.0, False
        for k in range(len(sways)):
            estimate -= sign * abs(sways[k])

        # The most that moving the input adds: in the box, and with a dual variable for
        # the half-space that cuts it.
        dual = norm = 0.0
        room = cuts[box, inputs]
        for j in range(inputs):
            scaled = cuts[box, j] * (high[box, j] - low[box, j]) ** 2
            dual, norm = dual + pushes[j] * scaled, norm + cuts[box, j] * scaled
            room -= cuts[box, j] * point[j]
        dual = dual / norm if dual > 0 else 0.0
        in_box, in_cut = 0.0, dual * room
        for j in range(inputs):
            down, up = point[j] - low[box, j], high[box, j] - point[j]
            curve = curves[j] / (down + up) if down + up > 0 else 0.0
            by_down = down * (drags[j] + curve * down - pushes[j])
            by_up = up * (drags[j] + curve * up + pushes[j])
            toll = dual * cuts[box, j]
            in_box += max(by_down, by_up)
            in_cut += max(by_down + toll * down, by_up - toll * up)
            move[j] = up if by_up > by_down else -down
        value = estimate + error + (in_cut if in_cut < in_box else in_box)
        cost = 0.0 if is_guess else later_cost()
        if value + cost < level_bound:
            return value, cost, max(value + cost - estimate, 0.0), True
        for k in range(axes):
            slopes[k] = sags[k] = 0.0
        return level_bound, 0.0, max(level_bound - estimate, 0.0), False

    for cell in range(first_run * RUN, min(last_run * RUN, len(tiles))):
        if cell % RUN == 0:
            leaf, worst = len(links) - 1, 0
            for j in range(inputs):
                aim[j] = low[leaf, j]
        for corner in range(1 << axes):
            at_leaves[corner] = at_all[corner] = -math.inf
        hint, best, margin, least_gain = leaf, -math.inf, 0.0, 0.0
        stack[0], stack[1], height, visited = 0, hint, 2 if hint else 1, 0
        while height:
            height -= 1
            box = stack[height]
            is_leaf = links[box, CHILD] < 0
            # Work with sign · S, and bound that from above. Above the leaves, the lower bound's
            # search only asks how good an input could be at the cell's centre.
            sign, is_guess = (side, False) if is_leaf else (UPPER, side == LOWER)
            for j in range(inputs):
                point[j] = min(max(aim[j], low[box, j]), high[box, j])

            # Any one case bounds the worst from above, but a lower bound must hold in all of them.
            # The last worst case comes first. A further turn goes back to the new one.
            needs_all, enough = sign == LOWER and cases > 1, best + margin * is_guess
            first, lowest = worst, math.inf
            for turn in range(cases + 1):
                case = worst if turn == cases else first + turn - cases * (first + turn >= cases)
                bound, cost, loss, is_plane = bound_in_case(cell, box, case, sign, is_guess, enough)
                score = bound if sign == UPPER else -bound - cost
                visited += outcomes
                if score < lowest:
                    lowest, worst = score, case
                if needs_all:
                    raised = raised_to_share(bound, of_parts, turn == 0)
                    for corner in range(1 << axes):
                        value = raised + rise_to(corner)
                        at_all[corner] = max(at_all[corner], value) if turn else value
                if score <= enough or (turn == cases - 1 and case == worst):
                    break
            if needs_all and score > enough:
                bound = plane_over_all()
                for k in range(axes):
                    sags[k] = of_parts[k]
                score = -bound - later_cost()

            is_done = is_leaf or (side == LOWER and bound <= best + margin)
            if side == UPPER:
                excess, raised = -math.inf, raised_to_share(bound, shared, box == hint)
                for merge in range(2):
                    for corner in range(1 << axes):
                        value = raised + rise_to(corner)
                        excess = max(excess, value - at_leaves[corner])
                        if merge:
                            at_all[corner] = max(at_all[corner], value)
                        if merge and is_leaf:
                            at_leaves[corner] = max(at_leaves[corner], value)
                    is_done |= excess <= least_gain
                    if not is_done:
                        break
            if is_leaf and score > best:
                best, leaf = score, box
                least_gain = tolerance * (math.sqrt(max(best * (1 - best), 0.0)) + LEAST_SPREAD)
                margin = least_gain + min(loss, MOST_ALLOWANCE * least_gain)
                for j in range(inputs):
                    aim[j] = point[j] + (move[j] if is_plane and side == UPPER else 0.0)
                if side == LOWER:
                    planes[0, cell], choices[cell] = -bound, links[box, ROW]
                    for k in range(axes):
                        planes[1 + k, cell], shared[k] = -slopes[k], sags[k]
            if is_done:
                continue
            if box == 0:
                # All but the hint is under the siblings of its ancestors. The nearest goes on top.
                height, box = links[hint, DEPTH], hint
                while box:
                    stack[links[box, DEPTH] - 1] = box + 1 if box & 1 else box - 1
                    box = links[box, PARENT]
            else:
                is_rising = is_plane and pushes[links[box, AXIS]] > 0
                stack[height] = links[box, CHILD] + (0 if is_rising else 1)
                stack[height + 1] = links[box, CHILD] + (1 if is_rising else 0)
                height += 2

        visits[cell] = visited
        for k in range(axes):
            gains[cell] += sag_share * shared[k]
        if side == UPPER:
            planes[0, cell] = plane_over_all()
            for k in range(axes):
                planes[1 + k, cell] = slopes[k]
