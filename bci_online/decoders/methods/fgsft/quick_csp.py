"""CSP for thousands of small problems. Jacobi rotations run across the problems in vector registers.

It is several times faster than one LAPACK call for each, at single precision, which is ample for ranking.
`bci_online.decoders.maths.spatial.csp` is its test oracle.
"""

import numpy as np

from bci_online.arrays import FloatArray, compiled
from bci_online.decoders.maths.spatial import csp

_SWEEPS = 4
_LANES = 128
_LEAST_PROBLEMS = 32


@compiled(reorder_sums=True)
def _whiten(total: FloatArray, first: FloatArray, filters: FloatArray) -> None:
    """Gram-Schmidt in the metric of `total`, applied to `first` from both sides. All are (n, n, n_lanes)."""
    size, _, lanes = total.shape
    scale = np.empty(lanes, dtype=np.float32)
    for pivot in range(size):
        for lane in range(lanes):
            scale[lane] = np.float32(1) / np.sqrt(max(total[pivot, pivot, lane], np.float32(1e-12)))
        for other in range(size):
            for lane in range(lanes):
                total[pivot, other, lane] *= scale[lane]
                filters[pivot, other, lane] *= scale[lane]
        for row in range(pivot + 1, size):
            for other in range(size):
                weight, done, target = total[pivot, row], total[pivot, other], total[row, other]
                if other <= pivot:
                    done, target = filters[pivot, other], filters[row, other]
                for lane in range(lanes):
                    target[lane] -= weight[lane] * done[lane]
    for _ in range(2):
        product = np.zeros(first.shape, dtype=np.float32)
        for row in range(size):
            for column in range(size):
                for inner in range(row + 1):
                    for lane in range(lanes):
                        product[column, row, lane] += filters[row, inner, lane] * first[inner, column, lane]
        for row in range(size):
            for column in range(size):
                for lane in range(lanes):
                    first[row, column, lane] = product[row, column, lane]


@compiled(reorder_sums=True)
def _rotate(matrix: FloatArray, filters: FloatArray) -> None:
    """Diagonalise the upper triangle of `matrix`, and turn the rows of `filters` with it."""
    size, _, lanes = matrix.shape
    cosine, sine = np.empty(lanes, dtype=np.float32), np.empty(lanes, dtype=np.float32)
    for _ in range(_SWEEPS):
        for p in range(size):
            for q in range(p + 1, size):
                pp, qq, pq = matrix[p, p], matrix[q, q], matrix[p, q]
                for lane in range(lanes):
                    off = pq[lane] if abs(pq[lane]) > np.float32(1e-9) else np.float32(0)  # no denormals
                    half = (qq[lane] - pp[lane]) * np.float32(0.5)
                    reach = np.sqrt(half * half + off * off) + np.float32(1e-18)
                    tangent = off / (half + (reach if half >= 0 else -reach))
                    cosine[lane] = np.float32(1) / np.sqrt(np.float32(1) + tangent * tangent)
                    sine[lane] = tangent * cosine[lane]
                    pp[lane] -= tangent * off
                    qq[lane] += tangent * off
                    pq[lane] = 0
                for k in range(2 * size):
                    if k >= size:
                        left, right = filters[p, k - size], filters[q, k - size]
                    elif k != p and k != q:
                        left, right = matrix[min(k, p), max(k, p)], matrix[min(k, q), max(k, q)]
                    else:
                        continue
                    for lane in range(lanes):
                        a, b = left[lane], right[lane]
                        left[lane] = cosine[lane] * a - sine[lane] * b
                        right[lane] = sine[lane] * a + cosine[lane] * b


def quick_csp(means: FloatArray, shrinkage: float) -> tuple[FloatArray, FloatArray]:
    """Solve many CSP problems at once.

    means: (2, n_channels, n_channels, n_problems). Returns what `csp` does, but in no particular order.
    """
    _, size, _, n_problems = means.shape
    if n_problems < _LEAST_PROBLEMS:
        first, second = np.moveaxis(means, -1, 1).astype(np.float64)
        return csp(first, second, shrinkage)
    levels = np.einsum("kccp->kp", means) / size + 1e-30
    unit, identity = levels.sum(axis=0), np.eye(size, dtype=np.float32)[..., None]
    shares, filters = [], []
    for start in range(0, n_problems, _LANES):
        # Whole registers only: the last problems are repeated to fill them.
        count = min(_LANES, n_problems - start)
        problems = np.minimum(start + np.arange(-(-count // 32) * 32), n_problems - 1)
        shrunk = (1 - shrinkage) * means.take(problems, axis=-1) + shrinkage * levels[
            :, None, None, problems
        ] * identity
        first, second = np.ascontiguousarray(shrunk / unit[problems], dtype=np.float32)
        rows = np.repeat(identity, len(problems), axis=-1)
        _whiten(first + second, first, rows)
        _rotate(first, rows)
        shares.append(np.einsum("ccp->pc", first)[:count])
        filters.append((rows / np.sqrt(unit[problems])).T[:count])
    return np.concatenate(shares), np.concatenate(filters)
