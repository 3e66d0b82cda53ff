"""Warm likelihood fits with errors, beside iminuit's MIGRAD and HESSE on numpy, from one start."""

import numpy as np
from iminuit import Minuit
from scipy.special import expit

import symopt
from benchmarks.timing import Row, best_time, geometric_mean

SIZES = (100, 1000)
# iminuit stops within about a hundredth of an error, and its Hessian is from differences.
AGREEMENT = 0.05


def cases(rows):
    """A model, its data and start, the parameters that are positive, and minus its logarithm."""
    random = np.random.default_rng(0)
    t = random.uniform(0.2, 5, rows)
    y = (random.random(rows) < expit(t - 2)).astype(float)
    signs = 1 - 2 * y

    def logistic(a, b):
        return np.logaddexp(0, signs * (a * t + b)).sum()

    yield "y ~ Bernoulli(sigmoid(a*t + b))", {"t": t, "y": y}, {"a": 0.0, "b": 0.0}, "", logistic
    n = random.poisson(np.exp(0.4 * t + 0.5)).astype(float)

    def poisson(a, b):
        eta = a * t + b
        return (np.exp(eta) - n * eta).sum()

    yield "n ~ Poisson(exp(a*t + b))", {"t": t, "n": n}, {"a": 0.0, "b": 0.0}, "", poisson
    x = 3 * random.weibull(1.7, rows)

    def weibull(k, s):
        u = k * np.log(x / s)
        return (np.exp(u) - u).sum() - rows * np.log(k)

    yield "x ~ Weibull(k, s)", {"x": x}, {"k": 1.0, "s": 2.0}, "ks", weibull
    v = random.normal(2 * t + 1, 0.3 * t)

    def fan(a, b, s):
        return (((v - a * t - b) / (s * t)) ** 2).sum() / 2 + rows * np.log(s)

    yield "v ~ Normal(a*t + b, s*t)", {"t": t, "v": v}, {"a": 1.0, "b": 0.0, "s": 1.0}, "s", fan


def compare(model, data, start, positive, loss):
    def ours():
        fit = symopt.fit(model, data, start, backend="numba")
        return fit.values, fit.stderr

    def theirs():
        peer = Minuit(loss, **start)
        peer.errordef = Minuit.LIKELIHOOD
        for name in positive:
            peer.limits[name] = 1e-9, None
        peer.migrad().hesse()
        return peer.values, peer.errors

    (values, errors), (their_values, their_errors) = ours(), theirs()
    for name, error in errors.items():
        assert abs(values[name] - their_values[name]) <= AGREEMENT * error
        assert abs(error - their_errors[name]) <= AGREEMENT * error
    return best_time(ours, 0.5, 25), best_time(theirs, 0.5, 25)


def run(show=lambda *words: None) -> list[Row]:
    found = []
    for rows in SIZES:
        times = []
        for case in cases(rows):
            times.append(compare(*case))
            show(f"{case[0]}, {rows} rows:", *(f"{t * 1e6:.0f} µs" for t in times[-1]))
        ours, theirs = map(geometric_mean, zip(*times, strict=True))
        work = f"Warm likelihood fits with errors, {rows:,} rows"
        found.append(Row(work, "iminuit", ours, theirs, 10, "the mean of four models"))
    return found


if __name__ == "__main__":
    for row in run(print):
        print(f"{row.work}: {row.theirs / row.ours:.1f} times as fast as {row.peer}")
