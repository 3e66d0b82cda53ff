"""Seeded random formulas over every atom, with cases, sums and data, and boxes to take them on."""

import numpy as np

import symopt

ANYWHERE = """exp expm1 sin cos atan sinh cosh tanh asinh erf erfc cbrt sigmoid softplus abs abs
    relu"""
LIMITED = "log log2 log10 log1p sqrt tan asin acos acosh atanh lgamma"
NUMBERS = (0.1, 0.5, 1, 1, 2, 3, 1.7, -1, -2, -0.3)
PATTERNS = (
    *("({} + {})", "({} - {})", "({} + {})", "({} - {})", "{}*{}", "{}*{}", "{}/({})"),
    *("({})**2", "({})**2", "({})**3", "({})**4", "({})**-1", "({})**-2", "({})**1.5", "2**({})"),
    *("({})**0.3", "abs({})**2.5", "(1 + ({})**2)**({})", "{}/(1 + ({})**2)", "sqrt(1 + ({})**2)"),
    *("max({}, {})", "min({}, {})", "max({}, {}, {})", "hypot({}, {})", "atan2({}, {})"),
    *("huber({}, 0.7)", "huber({}, {})", "xlogy({}, {})", "log(exp({}) + exp({}))"),
    *("sqrt(({})**2 + 2*({})**2)", "({} if {} < {} else {})", "({} if {} > 0 and {} <= 1 else {})"),
    *("({0}*log({0}))", "({0}*abs({0}))", "({0} if {0} > 0 else 2*{0})", "relu({})**2"),
    *("(({0})**2/2 if abs({0}) < 1 else abs({0}) - 1/2)", "({0} if {0} < {1} else {1})"),
)
# Mostly what keeps convexity, with enough that does not to catch a careless rule.
NEARLY_CONVEX = (
    *("({} + {})", "({} + {})", "({} + {})", "({} - {})", "3*{}", "-{}", "({})**2", "({})**4"),
    *(
        "({})**3",
        "({})**1.5",
        "({})**-1",
        "({})**-2",
        "({})**0.3",
        "2/({})",
        "0.5**({})",
        "exp({})",
    ),
    *("-log({})", "log({})", "-sqrt({})", "sqrt({})", "abs({})", "max({}, {})", "min({}, {})"),
    *("softplus({})", "cosh({})", "huber({}, 1)", "hypot({}, {})", "sqrt(1 + ({})**2)", "relu({})"),
    *("({0}*log({0}))", "xlogy({0}, {0})", "xlogy(2, {})", "({0}*log({0}/({1})))", "({})**2/({})"),
    *("-sqrt({}*{})", "log(exp({}) + exp({}))", "lgamma({})", "acos({})", "atanh({})", "tanh({})"),
    *("({0} if {0} > 0 else 2*{0})", "(3*{0} if {0} > 0 else {0})", "0.1*sin({})", "{}*{}"),
    *("(({0})**2 if abs({0}) < 1 else 3*abs({0}) - 2)", "(({0})**2 if abs({0}) < 1 else 1)"),
)
KINKED = (
    *(
        "({} + {})",
        "({} - {})",
        "{}*{}",
        "abs({})",
        "abs({})",
        "relu({})",
        "max({}, {})",
        "sin({})",
    ),
    *("min({}, {})", "max({}, {}, {})", "hypot({}, {})", "exp({})", "({0} if {0} > 0 else 2*{0})"),
)


def expression(rng, leaves, depth, patterns):
    def part(deeper=depth - 1):
        return expression(rng, leaves, deeper if rng.random() < 0.7 else 0, patterns)

    if depth <= 0:
        leaf, (a, b) = rng.choice(leaves), rng.choice(NUMBERS, 2)
        return rng.choice([leaf, leaf, f"({a}*{leaf} + {b})", f"({leaf} - {rng.choice(leaves)}/2)"])
    if patterns is PATTERNS and rng.random() < 0.35:
        return f"{rng.choice((ANYWHERE if rng.random() < 0.7 else LIMITED).split())}({part()})"
    pattern = rng.choice(patterns)
    return f"({pattern.format(*(part() for _ in range(max(pattern.count('{}'), 2))))})"


def random_case(seed, patterns=PATTERNS):
    """The text, the shapes and the data."""
    rng = np.random.default_rng(seed)
    if seed % 3:
        names = ["x", "y", "z"][: rng.choice([1, 1, 2, 2, 3])]
        terms = [
            expression(rng, names, rng.integers(1, 4), patterns) for _ in range(rng.integers(1, 3))
        ]
        terms += [f"{rng.choice([0, 0, 0.5, 2])}*{name}**{rng.choice([2, 4])}" for name in names]
        return " + ".join(terms), dict.fromkeys(names, ()), {}
    size = int(rng.choice([3, 6]))
    data = {"A": rng.normal(size=(size, size)).round(2), "b": rng.uniform(-0.3, 2, size).round(2)}
    leaves = ["w[i]", "w[i + 1]", "w[0]", "(b[i]*w[i])", "(w[i] - i/3)"]
    leaves += [f"sum(A[i, j]*w[j] for j in range({size}))", "sum(w[j]**2/4 for j in range(i + 1))"]
    terms = []
    for _ in range(rng.integers(1, 3)):
        body = expression(rng, list(rng.choice(leaves, 2)), rng.integers(1, 3), patterns)
        reduction = rng.choice(["sum", "sum", "sum", "mean", "max", "min", "logsumexp", "prod"])
        total = f"{reduction}({rng.choice(['', '', 'b[i]*'])}{body} for i in range({size - 1}))"
        terms.append(expression(rng, [total], int(rng.random() < 0.3), patterns))
    terms.append(f"{rng.choice([0, 1, 8])}*sum(w[i]**{rng.choice([2, 4])} for i in range({size}))")
    return " + ".join(terms), {"w": (size,)}, data


def random_box(rng, size, infinite=0.0):
    lower = rng.choice([-3, -1, -0.5, 0, 0, 0.1, 0.25, 1, 2], size) * 1.0
    upper = lower + rng.choice([0.01, 0.3, 1, 2, 5], size)
    if rng.random() < 0.5:
        lower[:], upper[:] = lower[0], upper[0]
    if rng.random() < infinite:
        upper[:] = np.inf
        lower[:] = -np.inf if rng.random() < 0.7 else lower
    return lower, upper


def points_in(rng, lower, upper, count):
    """Among them corners, round numbers and, on open sides, points far out."""
    shape = (count, len(lower))
    spread = rng.normal(size=shape) * rng.choice([0.1, 1, 1, 3, 30], (count, 1))
    with np.errstate(invalid="ignore"):
        inside = lower + (upper - lower) * rng.uniform(-0.1, 1.1, shape)
        points = np.where(
            upper < np.inf, inside, np.where(lower > -np.inf, lower + abs(spread), spread)
        )
    return np.clip(np.where(rng.random((count, 1)) < 0.2, points.round(), points), lower, upper)


def compile_on(text, shapes, data, lower=None, upper=None, backend="python"):
    bounds, start = {}, 0
    for name, shape in shapes.items() if lower is not None else ():
        place = slice(start, start + shape[0]) if shape else start
        bounds[name], start = (lower[place], upper[place]), start + int(np.prod(shape))
    arrays = {name: shape for name, shape in shapes.items() if shape}
    return symopt.compile(text, data=data, shapes=arrays, bounds=bounds, backend=backend)


def size_of(shapes):
    return sum(int(np.prod(shape)) for shape in shapes.values())
