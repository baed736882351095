"""The four examples of Liu and Anderson (1987), each with the delay that the paper gives it."""

import numpy as np
import scipy.linalg as la

import delaymor as dm

_A1 = np.array(
    [
        [-0.5, 1, 0, 0, 0, 0],
        [0, -2, 10, 0, 0, 0],
        [0, 0, -20, 10, 0, 0],
        [0, 0, -18, 0, 10, 0],
        [0, 0, -8.4, 0, 0, 10],
        [0, 0, -1.68, 0, 0, 0],
    ]
)
_B1 = np.array([[0], [1], [-4], [0], [-1.68], [0]])
_A2 = [
    [-0.21053, -0.10526, -0.0007378, 0, 0.0706, 0],
    [1, -0.03537, -0.000118, 0, 0.0004, 0],
    [0, 0, 0, 1, 0, 0],
    [0, 0, -605.16, -4.92, 0, 0],
    [0, 0, 0, 0, 0, 1],
    [0, 0, 0, 0, -3906.25, -12.5],
]
_B2 = [[-7.211], [-0.05232], [0], [794.7], [0], [-448.5]]
_C2 = [[1, 0, 0, 0.000334, 0, -0.007728], [0, 1, 0, 0, 0, 0]]


def liu_anderson(example):
    """Return the plant and the output delays of example 1, 2, 3 or 4."""
    if example == 1:
        return dm.ss(_A1, _B1, np.eye(1, 6)), 1.0
    if example == 2:
        return dm.ss(_A2, _B2, _C2), [0, 0.31]
    if example == 3:
        held = la.expm(0.1 * np.block([[_A1, _B1], [np.zeros((1, 7))]]))
        return dm.ss(held[:6, :6], held[:6, 6:], np.eye(1, 6), dt=0.1), 10
    num = [0.00484, -0.00238128, -0.000126324, 0.00471416, -0.00168432]
    return dm.tf(num, [1.2184, -3.9926, 5.9024, -5.1692, 2.5876, -0.5403], dt=1), 2
