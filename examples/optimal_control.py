"""Move a cart one metre, from rest to rest, in the least time, with limited thrust and speed.

The trapezoidal rule turns its motion into constraints. The answer is full thrust, a cruise at the
speed limit, and full braking, in 1/0.6 + 0.6 seconds. A path given as an argument gets the plot.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import symopt

steps = 200
result = symopt.solve(
    """
    h = T/n
    minimize T
    subject to
      x[i+1] - x[i] == h*(v[i] + v[i+1])/2  for i in range(n)
      v[i+1] - v[i] == h*u[i]               for i in range(n)
      x[0] == 0, x[n] == 1, v[0] == 0, v[n] == 0
      v <= 0.6, -1 <= u <= 1, T >= 0
    """,
    x0={"T": 3, "x": np.linspace(0, 1, steps + 1), "v": 0.3, "u": 0},
    data={"n": steps},
)
print(f"{result.status} in {result.fun:.4f} s")
print(f"raising the speed limit changes that by {result.multipliers[6].sum():.2f} s per m/s")

time = np.linspace(0, result["T"], steps + 1)
figure = Figure(figsize=(6, 5), layout="constrained")
position, speed, thrust = figure.subplots(3, sharex=True)
position.plot(time, result["x"])
speed.plot(time, result["v"])
thrust.stairs(result["u"], time, baseline=None)
for axes, label in ((position, "position (m)"), (speed, "speed (m/s)"), (thrust, "thrust (m/s²)")):
    axes.set_ylabel(label)
thrust.set_xlabel("time (s)")
path = sys.argv[1] if sys.argv[1:] else Path(tempfile.mkdtemp()) / "cart.png"
figure.savefig(path)
print(f"drawn in {path}")
