"""The compiled stress engine: pair terms, their sums, and the steps that lower them.

Every loss is Σ w r² over pairs, with input distance D and embedded distance d:

    stress    r = d - D
    Sammon    r = d - D, and w is divided by max(D, floor)    ``floor`` is not None
    SStress   r = d² - D²                                     ``squared`` is not None

Layouts hold one axis a row, padded to whole lanes. Gradients and curvatures are
halved throughout, so that for stress, gradient / curvature is the majorisation
step. ``axes`` is None, or a tuple as long as the layout has axes, which lets the
compiler unroll the loops over them.

These kernels call one another, so the disk cache needs them in one file.
"""

from typing import Any

import numpy as np

from ..._runtime.jit import jit
from ..._runtime.lanes import (
    LANES,
    load,
    load_part,
    maximum,
    prefetch,
    spread,
    sqrt,
    store,
    total,
    where_positive,
    zeros,
)
from ..._runtime.types import Array

PANEL = 16
"""Rows of scratch that ``pull`` needs after its one row an axis."""
MEMORY = 8
"""Steps that L-BFGS remembers."""
STATE_ROWS = 2 * MEMORY + 3
"""Vectors in its state: the steps, the gradient changes, and three more."""
_POINT, _GRADIENT, _DIRECTION = range(2 * MEMORY, STATE_ROWS)
STEPS, _PAIRS, _LOSS, _SLOPE, _LENGTH, _SCALE, _RHO = range(7)
_ALPHA = _RHO + MEMORY
NOTES = _ALPHA + MEMORY
"""Numbers in its state, which start as zeros."""


@jit
def _term(D: Any, d2: Any, w: Any, floor: Any, squared: Any) -> tuple[Any, Any, Any]:
    """Return a pair's loss, its gradient per unit of yi - yj, and its curvature."""
    if squared is not None:
        r = d2 - D * D
        return w * r * r, 2 * w * r, w * (4 * d2 + 2 * maximum(r, 0 - r))
    if floor is not None:
        w = w / maximum(D, floor)
    inverse = 1 / sqrt(d2 + 1e-30)
    r = d2 * inverse - D
    wr = w * r
    return wr * r, wr * inverse, w if floor is None else where_positive(D, w)


@jit
def _push(force: Any, gap: Any, G: Any, c: int, j: int) -> Any:
    """Return one axis of a pair's gradient, and give the other end its opposite."""
    if G is not None:
        store(G, (c, j), load(G, (c, j)) - force * gap)
    return force * gap


@jit
def _row(
    D: Array,
    W: Any,
    at: int,
    first: int,
    last: int,
    mass: Array,
    Y: Array,
    own_mass: float,
    own: Array,
    i: int,
    pull: Array,
    G: Any,
    floor: Any,
    squared: Any,
    axes: Any,
) -> float:
    """Return the loss between point i of ``own`` and objects first..last-1 of Y.

    Object j is at distance D[at + j]. The point's gradient is added to the lanes
    of ``pull``, and that for the objects to G, if given.
    """
    k = len(Y) if axes is None else len(axes)
    # The first three axes stay in registers. Any others get passes of their own over a
    # panel of objects, which hand on squares and forces in the last rows of ``pull``.
    loss = gap1 = gap2 = pull0 = pull1 = pull2 = zeros(Y)
    y0 = spread(own, (0, i))
    y1, y2 = spread(own, (min(1, k - 1), i)), spread(own, (min(2, k - 1), i))
    width = PANEL * LANES if k > 3 else last
    for left in range(first - first % LANES, last, width):
        strips = (min(last - left, width) + LANES - 1) // LANES
        for s in range(strips if k > 3 else 0):
            store(pull, (k + s, 0), zeros(Y))
        for c in range(3, k, 2):
            e = min(c + 1, k - 1)
            yc, ye, odd = spread(own, (c, i)), spread(own, (e, i)), e - c
            for s in range(strips):
                gap = yc - load(Y, (c, left + s * LANES))
                other = ye - load(Y, (e, left + s * LANES))
                store(pull, (k + s, 0), load(pull, (k + s, 0)) + gap * gap + other * other * odd)
        for s in range(strips):
            j = left + s * LANES
            if G is not None:  # A whole table outgrows the cache.
                prefetch(D, at + j + 1024)
            target = load_part(D, at + j, first - j, last - j)
            w = load_part(mass, j, first - j, last - j) * own_mass
            if W is not None:
                w = w * load_part(W, at + j, first - j, last - j)
            gap0 = y0 - load(Y, (0, j))
            d2 = gap0 * gap0
            if k > 1:
                gap1 = y1 - load(Y, (1, j))
                d2 += gap1 * gap1
            if k > 2:
                gap2 = y2 - load(Y, (2, j))
                d2 += gap2 * gap2
            if k > 3:
                d2 += load(pull, (k + s, 0))
            error, force, _ = _term(target, d2, w, floor, squared)
            loss += error
            pull0 += _push(force, gap0, G, 0, j)
            if k > 1:
                pull1 += _push(force, gap1, G, 1, j)
            if k > 2:
                pull2 += _push(force, gap2, G, 2, j)
            if k > 3:
                store(pull, (k + s, 0), force)
        for c in range(3, k):
            yc, pulled = spread(own, (c, i)), load(pull, (c, 0))
            for s in range(strips):
                j = left + s * LANES
                pulled += _push(load(pull, (k + s, 0)), yc - load(Y, (c, j)), G, c, j)
            store(pull, (c, 0), pulled)
    for c in range(min(k, 3)):
        store(pull, (c, 0), load(pull, (c, 0)) + pull0)
        pull0, pull1 = pull1, pull2
    return total(loss)


@jit
def _row_scales(
    D: Array,
    W: Any,
    at: int,
    first: int,
    last: int,
    mass: Array,
    own_mass: float,
    H: Any,
    floor: Any,
    squared: Any,
) -> tuple[float, float]:
    """Return a row's loss with all points in one place, and its curvature at d = D."""
    norm = curvature = zeros(D)
    for j in range(first - first % LANES, last, LANES):
        low, high = first - j, last - j
        if H is not None:
            prefetch(D, at + j + 1024)
        target = load_part(D, at + j, low, high)
        w = load_part(mass, j, low, high) * own_mass
        if W is not None:
            w = w * load_part(W, at + j, low, high)
        if floor is not None:
            w = w / maximum(target, floor)
        if squared is not None:
            w = w * target * target
        norm += w * target * target
        curvature += w
        if H is not None:
            store(H, j, load(H, j) + w)
    return total(norm), total(curvature)


@jit
def all_pairs(
    D: Array,
    W: Any,
    n: int,
    start: int,
    stop: int,
    mass: Array,
    Y: Array,
    G: Array,
    pull: Array,
    floor: Any,
    squared: Any,
    axes: Any,
) -> float:
    """Return the loss of rows start..stop-1 of a condensed table; put its gradient in G."""
    k = len(Y)
    for c in range(k):
        for j in range(0, Y.shape[1], LANES):
            store(G, (c, j), zeros(G))
    loss = 0.0
    for i in range(start, stop):
        for c in range(k):
            store(pull, (c, 0), zeros(Y))
        at = i * (2 * n - i - 3) // 2 - 1
        loss += _row(D, W, at, i + 1, n, mass, Y, mass[i], Y, i, pull, G, floor, squared, axes)
        for c in range(k):
            G[c, i] += total(load(pull, (c, 0)))
    return loss


@jit
def all_scales(
    D: Array, W: Any, n: int, start: int, stop: int, mass: Array, H: Array, floor: Any, squared: Any
) -> float:
    """Return the normaliser of some rows of a table; add each object's curvature to H."""
    norm = 0.0
    for i in range(start, stop):
        at = i * (2 * n - i - 3) // 2 - 1
        part, own = _row_scales(D, W, at, i + 1, n, mass, mass[i], H, floor, squared)
        norm += part
        H[i] += own
    return norm


@jit
def step_blocks(
    D: Array,
    W: Any,
    members: Array,
    state: Array,
    step: float,
    memory: float,
    work: Array,
    floor: Any,
    squared: Any,
    axes: Any,
) -> float:
    """Move each object against the others of its block; return the loss before.

    A row of ``state`` is an object's coordinates, mass and mean curvature. The
    move is step * gradient / mean curvature, which is unbiased, but never so
    long that this block's own stiffest pair would overshoot.
    """
    k = state.shape[1] - 2 if axes is None else len(axes)
    size = members.shape[1]
    # Rows of ``work``: coordinates, mass, then the sums that start at zero.
    curvature, stiffest, pull = k + 1, k + 2, k + 3
    loss = 0.0
    for b in range(len(members)):
        for i in range(size):
            for c in range(k + 1):
                work[c, i] = state[members[b, i], c]
        for i in range(0, size, LANES):
            # The lanes are the objects that move, so nothing is summed across them.
            errors = h_sum = h_top = zeros(work)
            for c in range(k):
                store(work, (pull + c, i), zeros(work))
            for j in range(size):
                w = spread(work, (k, j))
                if W is not None:
                    w = w * load(W, (b, j, i))
                d2 = zeros(work)
                for c in range(k):
                    gap = load(work, (c, i)) - spread(work, (c, j))
                    d2 += gap * gap
                error, force, h = _term(load(D, (b, j, i)), d2, w, floor, squared)
                errors += error
                h_sum += h
                h_top = maximum(h_top, h)
                for c in range(k):
                    push = force * (load(work, (c, i)) - spread(work, (c, j)))
                    store(work, (pull + c, i), load(work, (pull + c, i)) + push)
            store(work, (curvature, i), h_sum)
            store(work, (stiffest, i), h_top)
            loss += total(errors * load(work, (k, i)))
        for i in range(size if step > 0 else 0):
            at, h_here = members[b, i], work[curvature, i]
            h_mean = state[at, k + 1]
            state[at, k + 1] = h_mean + memory * (h_here - h_mean)
            limit = max(h_mean / step, (h_here + work[stiffest, i]) / 2)
            if limit > 0:
                for c in range(k):
                    state[at, c] -= work[pull + c, i] / limit
    return loss


@jit
def _dot(A: Array, a: int, b: int, n: int) -> float:
    result = 0.0
    for t in range(n):
        result += A[a, t] * A[b, t]
    return result


@jit
def _add_row(A: Array, target: int, factor: float, source: int, n: int) -> None:
    for t in range(n):
        A[target, t] += factor * A[source, t]


@jit
def lbfgs(
    x: Array,
    n: int,
    loss: float,
    gradient: Array,
    metric: Array,
    state: Array,
    notes: Array,
    tol: float,
    slack: float,
) -> bool:
    """Take the loss and half-gradient at x[:n], and move x to the next point to try.

    Return True, with x at the best point, once the last step gained and the next
    promises less than tol * (loss + slack). ``metric`` is the diagonal first guess
    at the inverse curvature. The caller owns the loop, so one optimiser serves
    Python and kernels alike, which SciPy's cannot.
    """
    gained = 0.0
    small = tol * (min(loss, notes[_LOSS]) + slack)
    if notes[STEPS] > 0:
        gained, expected = notes[_LOSS] - loss, -notes[_LENGTH] * notes[_SLOPE]
        if not gained >= 1e-4 * expected:
            shrink = expected / (2 * (expected - gained))  # The parabola's minimum.
            stuck = expected <= 0.1 * small or notes[_LENGTH] < 1e-9
            shrink = min(0.5, shrink) if shrink > 0.1 else 0.1
            notes[_LENGTH] *= 0.0 if stuck else shrink
            for t in range(n):
                x[t] = state[_POINT, t] + notes[_LENGTH] * state[_DIRECTION, t]
            return stuck
        sy = yy = 0.0
        for t in range(n):
            change = gradient[t] - state[_GRADIENT, t]
            sy += (x[t] - state[_POINT, t]) * change
            yy += change * change * metric[t]
        if sy > 0 and yy > 0:
            slot = int(notes[_PAIRS]) % MEMORY
            for t in range(n):
                state[slot, t] = x[t] - state[_POINT, t]
                state[MEMORY + slot, t] = gradient[t] - state[_GRADIENT, t]
            notes[_RHO + slot], notes[_SCALE] = 1 / sy, sy / yy
            notes[_PAIRS] += 1
        else:  # The loss curves downwards here, so the steps were too timid.
            notes[_SCALE] *= 2
            notes[_PAIRS], gained = 0, np.inf
    else:
        notes[_SCALE], gained = 1.0, np.inf

    for t in range(n):
        state[_POINT, t], state[_GRADIENT, t] = x[t], gradient[t]
        state[_DIRECTION, t] = -gradient[t]
    count = int(notes[_PAIRS])
    oldest = max(0, count - min(MEMORY, n + 1))
    for pair in range(count - 1, oldest - 1, -1):
        slot = pair % MEMORY
        notes[_ALPHA + slot] = notes[_RHO + slot] * _dot(state, slot, _DIRECTION, n)
        _add_row(state, _DIRECTION, -notes[_ALPHA + slot], MEMORY + slot, n)
    for t in range(n):
        state[_DIRECTION, t] *= notes[_SCALE] * metric[t]
    for pair in range(oldest, count):
        slot = pair % MEMORY
        beta = notes[_RHO + slot] * _dot(state, MEMORY + slot, _DIRECTION, n)
        _add_row(state, _DIRECTION, notes[_ALPHA + slot] - beta, slot, n)

    slope = 2 * _dot(state, _GRADIENT, _DIRECTION, n)
    notes[STEPS] += 1
    notes[_LOSS], notes[_SLOPE], notes[_LENGTH] = loss, slope, 1.0
    if not slope < 0 or max(gained, -slope / 2) <= small:
        return True
    for t in range(n):
        x[t] += state[_DIRECTION, t]
    return False


def best_point(state: Array, notes: Array) -> tuple[Array, float]:
    """Return the best point that `lbfgs` has seen, and its loss."""
    return state[_POINT], float(notes[_LOSS])


@jit
def relax(
    D: Array,
    W: Any,
    within: Any,
    mass: Array,
    anchors: Array,
    n_anchors: int,
    size: int,
    Y: Array,
    ones: Array,
    tol: float,
    floor: Any,
    squared: Any,
    axes: Any,
) -> None:
    """Minimise the loss of each run of ``size`` rows of Y against fixed anchors.

    D is flat, one row of Y by the anchors. ``within`` holds the flat square of
    distances inside the one run, or is None when the runs are single objects.
    """
    k = len(anchors)
    n = size * k
    x, gradient, metric = np.empty(n), np.empty(n), np.empty(n)
    state, notes = np.empty((STATE_ROWS, n)), np.empty(NOTES)
    pull = np.empty((k + PANEL, LANES), D.dtype)
    mates = np.empty((k, len(ones)), D.dtype)
    for c in range(k):
        for j in range(0, len(ones), LANES):
            store(mates, (c, j), zeros(D))
    zero = np.int64(0)  # A literal would compile the callees once more.
    for start in range(0, len(Y), size):
        norm = 0.0
        for i in range(size):
            at = (start + i) * n_anchors
            part, h = _row_scales(D, W, at, zero, n_anchors, mass, 1.0, None, floor, squared)
            if within is not None:
                h += _row_scales(
                    within, None, i * size, zero, size, ones, 1.0, None, floor, squared
                )[1]
            norm += part
            for c in range(k):
                x[i * k + c] = Y[start + i, c]
                metric[i * k + c] = 1 / h if h > 0 else 0.0
        for t in range(NOTES):
            notes[t] = 0
        for _ in range(200):
            loss = 0.0
            for i in range(size):
                for c in range(k):
                    mates[c, i] = x[i * k + c]
            for i in range(size):
                for c in range(k):
                    store(pull, (c, 0), zeros(D))
                at = (start + i) * n_anchors
                loss += _row(
                    D, W, at, zero, n_anchors, mass, anchors, 1.0, mates, i, pull, None,
                    floor, squared, axes,
                )  # fmt: skip
                if within is not None:  # Each of these pairs is met from both ends.
                    loss += 0.5 * _row(
                        within, None, i * size, zero, size, ones, mates, 1.0, mates, i, pull,
                        None, floor, squared, axes,
                    )  # fmt: skip
                for c in range(k):
                    gradient[i * k + c] = total(load(pull, (c, 0)))
            if lbfgs(x, n, loss, gradient, metric, state, notes, tol, 1e-12 * norm):
                break
        for i in range(size):
            for c in range(k):
                Y[start + i, c] = state[_POINT, i * k + c]


def variant(loss: str, floor: float, n_components: int) -> tuple[Any, Any, Any]:
    """Return the kernels' last three arguments."""
    return (
        float(floor) if loss == "sammon" else None,
        True if loss == "sstress" else None,
        (0,) * n_components if n_components in (2, 3) else None,
    )
