"""The Game of Life in plain numpy, to hold `life` against."""

import numpy as np


def conway(alive):
    padded = np.pad(alive, 1)
    count = sum(np.roll(padded, (i, j), (0, 1)) for i in (-1, 0, 1) for j in (-1, 0, 1))
    return ((count == 3) | (count - padded == 3))[1:-1, 1:-1].astype(int)
