"""Seeded formulas with kinks, jumps, poles and gaps, each valid for numpy as well as symopt."""

import numpy as np

_UNARY = (
    *("sin({})", "cos(3*{})", "({})**2", "({})**3", "exp(-({})**2)", "abs({})", "tanh({})"),
    *("sqrt(abs({}))", "log(1 + ({})**2)", "1/(0.3 + ({})**2)", "arctan({})", "-({})"),
)
_BINARY = ("{} + {}", "{} + {}", "{} - ({})", "({})*({})", "maximum({}, {})", "minimum({}, {})")
_ROUGH = ("sqrt({}) + {}", "({})*log({})", "({})/({})", "where({} > 0.3, {}, 1)", "hypot({}, {})")


def random_formula(random, names, depth):
    if depth == 0:
        return f"({random.uniform(0.3, 2):.2f}*{random.choice(names)} + {random.normal():.2f})"
    kind = random.choice(3, p=(0.42, 0.46, 0.12))
    form = random.choice((_UNARY, _BINARY, _ROUGH)[kind])
    parts = (random_formula(random, names, depth - 1) for _ in range(form.count("{}")))
    return f"({form.format(*parts)})"


def by_numpy(formula, values):
    with np.errstate(all="ignore"):
        return eval(formula, {**vars(np), "abs": np.abs, **values})
