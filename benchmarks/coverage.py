"""How often 95% intervals hold the truth, in 2,000 small nonlinear fits with seeded noise."""

import numpy as np

import symopt

T = np.linspace(0.25, 5, 10)
# The model, the true parameters, bounds, and a draw of the response.
CASES = {
    "saturation": (
        "y ~ V*t/(K + t)",
        {"K": 3.0, "V": 5.0},
        {"K": (0, None)},
        lambda random: random.normal(5 * T / (3 + T), 0.3),
    ),
    "decay": (
        "y ~ a*exp(-k*t) + c",
        {"a": 3.0, "c": 0.5, "k": 0.8},
        None,
        lambda random: random.normal(3 * np.exp(-0.8 * T) + 0.5, 0.2),
    ),
    "growth": (
        "y ~ A/(1 + exp((m - t)/w))",
        {"A": 4.0, "m": 2.5, "w": 0.6},
        None,
        lambda random: random.normal(4 / (1 + np.exp((2.5 - T) / 0.6)), 0.25),
    ),
    "counts": (
        "y ~ Poisson(a*exp(-t/tau))",
        {"a": 12.0, "tau": 2.0},
        {"tau": (0, None)},
        lambda random: random.poisson(12 * np.exp(-T / 2)),
    ),
}
FITS_OF_A_CASE = 500


def covered(case, count):
    """By method: for each fit and parameter, whether its interval holds the true value."""
    model, truth, bounds, draw = CASES[case]
    random, hits = np.random.default_rng(0), {"profile": [], "linear": []}
    for _ in range(count):
        fit = symopt.fit(model, {"t": T, "y": draw(random)}, truth, bounds)
        for method, own in hits.items():
            ends = fit.confidence(0.95, method)
            own.append([ends[name][0] <= value <= ends[name][1] for name, value in truth.items()])
    return {method: np.array(own) for method, own in hits.items()}


if __name__ == "__main__":
    everything = {case: covered(case, FITS_OF_A_CASE) for case in CASES}
    for method in ("profile", "linear"):
        hits = {case: found[method] for case, found in everything.items()}
        each = "; ".join(f"{case} {own.mean(axis=0).round(3)}" for case, own in hits.items())
        whole = np.concatenate([own.ravel() for own in hits.values()])
        print(f"{method}: {whole.mean():.1%} of {len(whole):,} intervals ({each})")
