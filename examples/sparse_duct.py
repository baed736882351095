"""Reduce a duct with thousands of sparse states to three states and a transport delay."""

import numpy as np
import scipy.sparse as sp

import delaymor as dm

along, across = 200, 20  # cells of a 1 by 0.1 channel
diffusivity = 0.01


def diffusion(cells, length):
    gradient = sp.eye_array(cells - 1, cells, k=1) - sp.eye_array(cells - 1, cells)
    return -diffusivity * (cells / length) ** 2 * (gradient.T @ gradient)


height = np.arange(0.5, across) / across
speed = 6 * height * (1 - height)
upwind = along * (sp.eye_array(along, k=-1) - sp.eye_array(along))
A = sp.kronsum(diffusion(across, 0.1), diffusion(along, 1)) + sp.kron(upwind, sp.diags_array(speed))
B = np.kron(np.eye(along)[0], along * speed)
C = np.kron(np.eye(along)[-1], speed / speed.sum())
duct = dm.ss(A, B, C, input_names="inlet", output_names="outlet")

delayed = dm.reduce(duct, 3)
rational = dm.reduce(duct, 3, delay=0)
print(delayed)
print(f"\nWithout the delay the H2 error is {rational.error('h2', relative=True):.1%}.")

dm.save(delayed.model, "duct.json")
