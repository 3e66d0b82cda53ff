"""The cheapest open box of volume 2,500.

Its square base, of side s, costs 1,200 a unit of area and its four walls 980. The height is
2500/s**2, so the walls cost 4 * 980 * s * 2500/s**2 = 9800000/s.
"""

import symopt

result = symopt.solve("1200*s**2 + 9800000/s", bounds={"s": (0, None)})
side = result["s"]
print(f"side {side:.6f}, height {2500 / side**2:.6f}, cost {result.fun:.2f}: {result.verdict}")
