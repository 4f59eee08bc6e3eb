"""The blocking method for the error of a correlated mean.

It is that of Flyvbjerg and Petersen (J. Chem. Phys. 91, 461), with the block length of Lee et al.
(Phys. Rev. E 83, 066706).
"""

import numpy as np

from pyatom._base.checks import Floats

FEWEST_BLOCKS = 8


def reblock(deviations: Floats, tested: list[int]) -> tuple[Floats, bool]:
    """Merge neighbours in time until the blocks are long enough to count as independent.

    `deviations` is what each sample adds to the deviation of some means, as [time, trajectory,
    mean], and `tested` lists the means that decide the length. Return the same for each block, as
    [block, mean], and whether the blocks became long enough before they became too few.
    """
    samples, length = deviations.shape[0] * deviations.shape[1], 1
    naive = np.nansum(deviations[..., tested] ** 2, axis=(0, 1))
    while True:
        blocks = deviations.reshape(-1, deviations.shape[2])
        count = len(blocks)
        variance = np.nansum(blocks[:, tested] ** 2, axis=0) * count / max(1, count - 1)
        growth = np.max(variance / np.where(naive > 0, naive, 1), initial=1)
        if count >= FEWEST_BLOCKS and length**3 > 2 * samples * growth**2:
            return blocks, True
        if len(deviations) // 2 * deviations.shape[1] < FEWEST_BLOCKS:
            return blocks, False
        # An odd block at the end joins the last pair.
        deviations = np.add.reduceat(deviations, np.arange(0, len(deviations) - 1, 2))
        length *= 2
