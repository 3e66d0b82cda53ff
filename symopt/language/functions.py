"""The names that the language knows."""

import math

from symopt.model.atoms import SPELLINGS

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf, "∞": math.inf}

# Spelling -> function: the atoms, and the forms that are built from other operations.
FUNCTIONS = {
    **SPELLINGS,
    **{name: name for name in ("sum", "prod", "mean", "logsumexp", "norm", "dot", "len")},
    **{name: name for name in ("where", "relu", "square", "range", "array")},
    **dict.fromkeys(("max", "Max", "maximum", "amax"), "max"),
    **dict.fromkeys(("min", "Min", "minimum", "amin"), "min"),
    **dict.fromkeys(("pow", "power"), "power"),
}
