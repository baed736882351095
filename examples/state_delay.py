"""Reduce a chain of tanks with a recycle, keeping the recycle's delay in the model."""

import numpy as np

import delaymor as dm

tanks = 12
A = 4 * (np.eye(tanks, k=-1) - np.eye(tanks))
recycle = np.zeros((tanks, tanks))
recycle[0, -1] = 4 * 0.3  # 30% of the outflow returns to the first tank, 5 minutes later
feed, outflow = 4 * np.eye(tanks)[0], np.eye(tanks)[-1]
plant = dm.dde(A, [(recycle, 5)], feed, outflow, time_unit="min")
print(f"The rightmost root is {dm.poles(plant)[0]:.4g}.\n")

# The bound of this result holds whatever the recycle's delay is.
result = dm.lmi_truncation(plant, 5)
print(result)

check = dm.small_gain_check(result, "0.2 + 0.03/s")
print(f"\n{check}")

t, y = dm.step(plant)
_, y_small = dm.step(result.model, t)
print(f"\nThe step responses differ by at most {np.abs(y - y_small).max():.2g}.")
