"""From the model's flow to the motion that users get. It needs no compiled kernel."""

import numpy as np


def motion_of(flow: np.ndarray, matrix: int) -> np.ndarray:
    """(2, matrix, matrix): the pixels moved. A flow points back to where things were."""
    inside = slice((flow.shape[1] - matrix) // 2, (flow.shape[1] + matrix) // 2)
    return -flow[:, inside, inside]
