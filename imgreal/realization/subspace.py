"""The leading subspace of a Hankel matrix, and the order that its singular values show."""

from imgreal.linalg.hankel import BlockHankel
from imgreal.linalg.order import exact_order, hankel_spectrum
from imgreal.linalg.rank import Spectrum
from imgreal.linalg.recursive_hankel import RecursiveHankel
from imgreal.linalg.svd import SVD, Matrix, full_svd, leading_svd
from imgreal.machine import require_memory

_SEARCH_BYTES = 2.5e8  # what one block of vectors may take while the order is looked for


class _Formed:
    """A matrix so small that plain products beat the FFT."""

    def __init__(self, matrix: Matrix) -> None:
        self.shape, self.times, self.transposed_times = matrix.shape, matrix.__matmul__, matrix.T.__matmul__


def decompose(hankel: BlockHankel | RecursiveHankel, order: int | None, precision: float) -> tuple[SVD, Spectrum]:
    """Of a large matrix only the leading values are computed: more of them until the noise is reached."""
    count, longer = sorted(hankel.shape)
    formed = _Formed(hankel.dense()) if count * longer <= 4e5 else None
    rank = order + 6 if order else 32
    while True:
        if count <= max(2 * rank, 0 if order else 400) and count * longer <= 1e7:
            svd = full_svd(hankel.dense())
        else:
            if (size := 50 * (rank + 10) * longer) > 1e8:
                require_memory(size, f"a search for {rank} singular values", "crop the data, or lower --order")
            svd = leading_svd(formed or hankel, rank, iterations=1)
        spectrum = hankel_spectrum(svd.values, count, precision, order)
        settled = 2 * spectrum.kept < rank or exact_order(svd.values, precision) is not None
        if order or settled or len(svd.values) == count or rank >= 128 or 32 * rank * longer > _SEARCH_BYTES:
            return svd, spectrum
        rank *= 2
