"""Ring patterns at a ladder of depths, and the grid on which a region is searched for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from iscat_bayes.common.arrays import Array, Window

# The search reaches beyond the region: the rings of a particle just outside would otherwise be
# taken for weak particles at the edge.
MARGIN_PX = 24


@dataclass(frozen=True)
class Templates:
    """Correlations are taken by Fourier transform. Where the pixels are finer than the rings need,
    the empty high frequencies are dropped, which samples the result on a coarser, cheaper grid."""

    depths_nm: Array
    waves: Array  # (depth, row, column), complex and centred
    region: Window
    step_px: float  # of the grid, at most

    @cached_property
    def padded(self) -> tuple[int, ...]:
        spare = MARGIN_PX + max(self.waves.shape[-1] // 2, MARGIN_PX)
        return tuple(fft.next_fast_len(n + spare, real=True) for n in self.region.shape)

    @cached_property
    def coarse(self) -> tuple[int, ...]:
        return tuple(
            min(n, fft.next_fast_len(int(np.ceil(n / self.step_px)), real=True))
            for n in self.padded
        )

    @cached_property
    def grid_px(self) -> tuple[Array, Array]:
        """The rows and the columns of the full frame at which correlations are sampled."""
        area = self.region.grown(MARGIN_PX)
        row_step, column_step = np.divide(self.padded, self.coarse)
        rows = np.arange(area.top, area.bottom - 0.5, row_step)
        return rows, np.arange(area.left, area.right - 0.5, column_step)

    @cached_property
    def kernels(self) -> list[Array]:
        return [self.kernel(wave) for wave in self.waves]

    def spectrum(self, image: Array) -> Array:
        """Of an image of the region."""
        result = image
        for axis, (n, kept) in enumerate(zip(self.padded, self.coarse, strict=True)):
            frequencies = fft.fftfreq(kept, 1 / kept).round().astype(int)
            result = fft.fft(result, n, axis).take(frequencies, axis)
        return result

    def kernel(self, pattern: Array) -> Array:
        """The spectrum by which to multiply an image's, to correlate it with a centred pattern."""
        shift = pattern.shape[-1] // 2 + MARGIN_PX
        rows, columns = (
            (np.exp(2j * np.pi * shift * fft.fftfreq(kept, n / kept)) / n).astype(np.complex64)
            for n, kept in zip(self.padded, self.coarse, strict=True)
        )
        return (self.spectrum(pattern) * rows[:, None] * columns).conj()

    def on_grid(self, spectrum: Array) -> Array:
        """A correlation from its spectrum, which is used up."""
        rows, columns = self.grid_px
        image = fft.ifft2(spectrum, norm="forward", overwrite_x=True)
        return image[: len(rows), : len(columns)]
