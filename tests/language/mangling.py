"""Formulas that are nearly right, and what must hold for any text at all."""

import re

import numpy as np

import symopt
from symopt import SymoptError

DATA = {"n": 3, "b": [1.0, -2.0, 0.5], "A": np.eye(3) + 1, "src": [2, 0, 1], "one": [1.0]}
SEEDS = [
    "sum(100*(x[i+1] - x[i]**2)**2 + (1 - x[i])**2 for i in range(n - 1))",
    "r = A @ x - b; sum(r**2)/2 + norm(x, 1) + max(x[src] - b[::-1])",
    "sum((U[1:, :] - U[:-1, :])**2) + sum(norm(U - A.T, axis=1)) + mean(U[0])",
    "f(x, y) = |x - 1|² + (y if 0 < x <= 2 and not y == 1 else √(2x)) + huber(y, 1)",
    "prod(x[j]*max(i, j) for i in range(n) for j in range(i + 1, n, 2) if i % 2 != j // 2)",
    "logsumexp([x, y*2, 3]) + dot([1, 2, 3], b*x) + where(x > 0, log(x), e^y)*len(b)",
    "sum(sum(x[:i + 1])*v for i in range(len(x)) for v in b[:, None].T[0])",
    "x[-1]/(1 + exp(x[n - 1])) + sum(x[i] if i < n else 0 for i in range(2*n))",
    "g(u, i) = erfcx(u)*b[i]; h(v) = g(v[0], 1); h(x) + sum(g(x[src[i] % 2], i) for i in range(n))",
    "sum_squares(diff(x) - cumsum(b)[1:]) + trace(outer(x, b) @ diag(x)) + size(A)*floor(x[0])",
    "Piecewise((sign(x), y > 0), (clip(x, 0, 1), True)) + log(dnorm(x, 1, sd=y)*gamma(y))",
    "voigt_profile(x, y, 1) .* np.sinc(y) + lambertw(x)*heaviside(y) - log(1 - pnorm(x))",
    r"\sum_{i=1}^{n} \frac{(x_i - b_{i})^2}{2} + \sqrt[3]{y} \cdot \left| \sin^2 y \right|",
    r"\min_{x} \|A x - b\|_2^2 + x^\top A x + \log_2 \mathrm{one}[0] \text{s.t.} x \le \pi",
]
_WORD = re.compile(r"\\\w+(?:\{s\.t\.\})?|\\\||\.\*|np\.\w+|\w+|\*\*|[<>=!]=|//|\.T|\S")
WORDS = sorted({word for seed in SEEDS for word in _WORD.findall(seed)})
WORDS += ["0", "-1", "inf", "1e308", "0.5", "one", "min", "or", "9999999", "()", "[]", "‖", "~"]


def mangled(choose):
    """A seed with a few words changed. choose(n) gives a number below n."""
    words = _WORD.findall(SEEDS[choose(len(SEEDS))])
    for _ in range(1 + choose(3)):
        place, other = choose(len(words)), _WORD.findall(SEEDS[choose(len(SEEDS))])
        start = choose(len(other))
        word = WORDS[choose(len(WORDS))]
        alike = [w for w in WORDS if w[0].isalnum() == words[place][0].isalnum()]
        edits = ([], [word, words[place]], other[start : start + 1 + choose(6)])
        words[place : place + 1] = (*edits, *[[alike[choose(len(alike))]]] * 3)[choose(6)]
    return " ".join(words)


def try_formula(text):
    """Whether the text is a formula. Nothing but SymoptError may come out of finding that out."""
    try:
        problem = symopt.compile(text, DATA, backend="python")
        if problem.compiled.instance().cost > 1e6 or problem.compiled.instance().size > 1e5:
            return True
        value = problem.value_and_gradient(0.7)[0]
        problem.hessian_product(0.7, 1)
        compile(problem.source, "<kernels>", "exec")
        instance = problem.compiled.instance()
        graph = instance.binding.evaluation(np.full(instance.size, 0.7))(instance.model.root)
        if np.isfinite(value):
            np.testing.assert_allclose(value, graph, rtol=1e-6, atol=1e-9)
        else:
            problem.solve(0.7, "gradient", max_iter=1)
    except SymoptError:
        return False
    return True
