"""Matrix products over a list of voxels, taken a small block at a time.

BLAS starts no threads of its own for a product this small. So it does not compete with ours, and
the rounding does not depend on how many it has.
"""

import numpy as np

# Not a power of two, or the rows of a chunk would compete for the same lines of the cache.
BLOCK = 144


def product(matrix: np.ndarray, columns: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """`matrix @ columns`, for a whole number of blocks. Either array may be a transposed view."""
    if out is None:
        out = np.empty((len(matrix), columns.shape[1]), columns.dtype)
    # BLAS packs the matrix anew for each block, and is quickest at that by columns.
    matrix = np.asfortranarray(matrix)
    if out.strides[1] == out.itemsize:
        np.matmul(matrix, _blocks(columns), out=_blocks(out))
    else:
        np.matmul(_blocks(columns).mT, matrix.T, out=_blocks(out).mT)
    return out


def gram(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`first @ second.T`, summed over the blocks in double precision."""
    return (_blocks(first) @ _blocks(second).mT).sum(0, dtype=np.float64)


def _blocks(columns: np.ndarray) -> np.ndarray:
    return columns.reshape(len(columns), -1, BLOCK).swapaxes(0, 1)
