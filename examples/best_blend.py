"""The blend of 2,000 spectra that comes nearest to a measured one: least squares on a simplex."""

import numpy as np

import symopt

random = np.random.default_rng(0)
spectra = random.normal(size=(200, 2000))
measured = spectra[:, :3] @ [0.5, 0.3, 0.2] + 0.02 * random.normal(size=200)

blend = symopt.solve(
    "norm(spectra @ share - measured)**2 s.t. sum(share) == 1, share >= 0",
    data={"spectra": spectra, "measured": measured},
)
print(f"{blend.status} by {blend.method}. {blend.why}")
for k in np.argsort(-blend.x)[:4]:
    print(f"  spectrum {k}: {blend.x[k]:.3f}")
print(f"{np.count_nonzero(blend.x == 0)} shares are exactly 0")
