"""Fit a dead-time model to a step test, as a spreadsheet with German settings saves it."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import delaymor as dm

# A simulated test stands in for a real one: gain 0.8, lag 90 s, dead time 25 s.
t = np.arange(0, 900, 5.0)
valve = np.where(t >= 60, 55, 40)
noise = 0.05 * np.random.default_rng(1).standard_normal(len(t))
temperature = 62 + 0.8 * 15 * (1 - np.exp(-np.maximum(t - 60 - 25, 0) / 90)) + noise
lines = ["Heat exchanger step test", "Time;Valve;Temperature", ";%;°C"]
for second, u, y in zip(t, valve, temperature, strict=True):
    stamp = datetime(2024, 3, 18, 9, 30) + timedelta(seconds=second)
    reading = "Bad" if second == 400 else f"{y:.2f}".replace(".", ",")
    lines.append(f"{stamp:%d.%m.%Y %H:%M:%S};{u};{reading}")
Path("step-test.csv").write_text("\n".join(lines), encoding="cp1252")

result = dm.fit("step-test.csv", input="Valve", output="Temperature")
print(result)

dm.report(result, "step-test.html")
