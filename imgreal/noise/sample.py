"""The part of an image on which its noise is fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from imgreal.errors import ImgrealError
from imgreal.noise.missing import fill_value, refuse_infinite
from imgreal.regions import Source, spread_regions

_VOXELS = 3_000_000


@dataclass(frozen=True)
class Sample:
    """Equal ``parts`` (count, Z, Y, X) of an image of ``shape``, whose first voxels lie at ``origins`` (count, 3).

    A plane counts as a stack of one slice, and the parts of a series of stacks come from several time points.
    """

    parts: NDArray[Any]
    origins: NDArray[np.intp]
    shape: tuple[int, ...]
    fill: float | None

    @classmethod
    def read(cls, source: Source) -> "Sample":
        """The whole image, or bands spread over a large one."""
        shape = tuple(source.shape)
        band = (1, 12, 32, 512)[-len(shape) :] if len(shape) > 2 else (64, 512)
        regions = spread_regions(shape, band, _VOXELS)
        parts = np.stack([refuse_infinite(np.asarray(source[region])) for region in regions])
        origins = np.array([(0, *(side.start for side in region))[-3:] for region in regions])
        parts = parts.reshape(-1, *(1, *parts.shape[1:])[-3:])
        origins = np.repeat(origins, len(parts) // len(origins), axis=0)
        if parts.dtype.kind == "f" and np.isnan(parts).all():
            raise ImgrealError("the image has only NaN where its noise is measured; crop it to where it has data")
        return cls(parts, origins, (1, *shape)[-3:], fill_value(parts))

    def measured(self) -> NDArray[Any]:
        """The values that are neither NaN nor padding."""
        values = self.parts.ravel()
        if values.dtype.kind == "f" and np.isnan(values).any():
            values = values[~np.isnan(values)]
        return values if self.fill is None else values[values != self.fill]

    def blocks(self, block: tuple[int, ...], voxels: int) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """Blocks with about ``voxels`` in all, overlapping by up to half, and their centres in the image.

        Those that hold NaN or padding are left out, unless nearly all do: then such voxels get the block's mean.
        """
        overlap = min(2.0, (voxels / self.parts.size) ** (1 / (3 if block[0] > 1 else 2)))
        starts = [
            np.unique(np.linspace(0, length - side, max(1, round(length / side * overlap)), dtype=int))
            for length, side in zip(self.parts.shape[1:], block, strict=True)
        ]
        windows = sliding_window_view(self.parts, (1, *block))
        blocks = windows[np.ix_(np.arange(len(self.parts)), *starts)].reshape(-1, *block)
        corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 3)
        centres = (self.origins[:, None] + corners + np.subtract(block, 1) / 2).reshape(-1, 3)
        if self.fill is None and blocks.dtype.kind != "f":
            return blocks, centres
        absent = np.isnan(blocks) if self.fill is None else np.isnan(blocks) | (blocks == self.fill)
        share = absent.mean((1, 2, 3))
        if np.count_nonzero(share == 0) >= max(8, len(blocks) / 20) or not share.any():
            return blocks[share == 0], centres[share == 0]
        best = share <= np.median(share[share < 1]) if (share < 1).any() else share == 1
        blocks, absent = np.nan_to_num(blocks[best]), absent[best]
        mean = np.where(absent, 0, blocks).sum((1, 2, 3), keepdims=True, dtype=float)
        mean /= np.maximum((~absent).sum((1, 2, 3), keepdims=True), 1)
        return np.where(absent, mean, blocks), centres[best]

    def is_noise_free(self) -> bool:
        """Noise of any kind makes a good share of the steps along a line turn back at once; drawings do not."""
        lines = self.parts if self.parts.shape[-1] >= min(8, self.parts.shape[-2]) else self.parts.swapaxes(-1, -2)
        rising, falling = lines[..., 1:] > lines[..., :-1], lines[..., 1:] < lines[..., :-1]
        steps = np.count_nonzero(rising | falling)
        turns = np.count_nonzero(rising[..., 1:] & falling[..., :-1] | falling[..., 1:] & rising[..., :-1])
        return bool(turns <= 0.06 * steps and (steps == 0 or lines.shape[-1] >= 8))
