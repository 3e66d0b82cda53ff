"""The one exception that bad input raises, and the wording that its messages share."""

from collections.abc import Iterable

_EXCERPT_WIDTH = 72
_SHORTEST_STEM = 4  # a shorter start is shared by too many words
_LETTERS_PER_SLIP = 4

# What is left out on purpose, by the words that ask for it.
_ELSEWHERE = {
    "neldermead fminsearch powell cobyla cobyqa bobyqa": (
        "Every method here uses the formula's derivatives; scipy.optimize.minimize has those "
        "that need none."
    ),
    "simplex": (
        "For Nelder and Mead's method use scipy.optimize.minimize, and for Dantzig's "
        "scipy.optimize.linprog."
    ),
    "differentialevolution genetic annealing simulatedannealing dualannealing basinhopping "
    "particleswarm pso cmaes": (
        "For many minima there is the method 'global'; scipy.optimize and pymoo search at random."
    ),
    "int integer integers integrality binary milp mip minlp": (
        "Variables are continuous; for integers use scipy.optimize.milp, HiGHS or SCIP."
    ),
    "ode odeint ode45 solveivp rk45 dsolve": (
        "symopt solves no differential equations; CasADi and scipy.integrate.solve_ivp do."
    ),
}
# Other words for a method, and the methods nearest to it in kind. The first that exists is named.
_KIN = {
    "nesterov nag accelerated agd": "nesterov fista",
    "momentum heavyball polyak": "momentum fista",
    "adam adamw adagrad rmsprop sgd": "adam gradient",
    "gd steepest steepestdescent gradientdescent": "gradient",
    "dfp sr1 broyden quasinewton": "bfgs",
    "conjugategradient fletcherreeves polakribiere": "cg",
    "newtonraphson": "newton",
    "tnc truncatednewton": "newton-cg",
    "dogleg trustncg trustexact trustkrylov": "trust-region",
    "levenberg levenbergmarquardt gaussnewton leastsquares leastsq trf": "lm",
    "slsqp": "sqp interior",
    "ipopt ipm trustconstr": "interior",
    "ista": "proximal-gradient",
    "branchandbound": "global",
}


class SymoptError(ValueError):
    """Bad input. The message names the cause and, where one is known, the mend."""


class TooLargeError(Exception):
    """A proof would take more time or memory than it is allowed."""


def error_at(text: str, position: int, message: str) -> SymoptError:
    """An error that shows the line of `text` at `position`, with a caret under the place."""
    line_start = text.rfind("\n", 0, position) + 1
    line = text[line_start:].split("\n", 1)[0]
    column = position - line_start
    first = max(0, column - _EXCERPT_WIDTH // 2) if len(line) > _EXCERPT_WIDTH else 0
    excerpt = "".join(c if c.isprintable() else " " for c in line[first : first + _EXCERPT_WIDTH])
    before = "..." if first else ""
    after = "..." if first + _EXCERPT_WIDTH < len(line) else ""
    if "\n" in text.strip():
        message += f" (line {text.count(chr(10), 0, position) + 1})"
    caret = " " * (len(before) + column - first) + "^"
    return SymoptError(f"{message}\n  {before}{excerpt}{after}\n  {caret}")


def suggestion(word: object, known: Iterable[str]) -> str:
    """' Did you mean ...?' for a known word that is a slip or an ending away, or nothing."""
    typed, best = _bare(str(word)), None
    for name in known:
        shorter, longer = sorted((typed, _bare(name)), key=len)
        allowed = min(max(len(shorter) // _LETTERS_PER_SLIP, 1), len(longer) - 1)
        slips = len(longer) - len(shorter)
        is_stem = len(shorter) >= _SHORTEST_STEM and longer.startswith(shorter)
        if slips <= allowed:
            slips = _slips(shorter, longer)
        if (slips <= allowed or is_stem) and (best is None or slips < best[0]):
            best = slips, name
    return f" Did you mean '{best[1]}'?" if best else ""


def elsewhere(word: object) -> str:
    """' ...', naming a tool that has what the word asks for and symopt leaves out, or nothing."""
    return next((f" {text}" for words, text in _ELSEWHERE.items() if _is_among(word, words)), "")


def _is_among(word: object, words: str) -> bool:
    return _bare(str(word)) in words.split()


def _bare(word: str) -> str:
    return "".join(c for c in word.casefold() if c not in "-_ ") or word


def _slips(a: str, b: str) -> int:
    """How many letters must be added, dropped, changed or swapped with a neighbour."""
    rows = [list(range(len(b) + 1))]
    for i, letter in enumerate(a):
        row = [i + 1]
        for j, other in enumerate(b):
            fewest = min(row[j] + 1, rows[i][j + 1] + 1, rows[i][j] + (letter != other))
            is_swap = i and j and (letter, a[i - 1]) == (b[j - 1], other)
            row.append(min(fewest, rows[i - 1][j - 1] + 1) if is_swap else fewest)
        rows.append(row)
    return rows[-1][-1]


def listing(words: Iterable[object], most: int = 12) -> str:
    """The words joined by commas, cut short when there are many."""
    shown = [str(word) for word in words]
    return ", ".join(shown[:most]) + (f", ... ({len(shown)} in all)" if len(shown) > most else "")


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def unknown(kind: str, word: object, known: Iterable[str]) -> SymoptError:
    """The error for a word that is none of the known ones."""
    names = list(known)
    choices = f" Choose from: {listing(names, 40)}." if names else ""
    kin = (name for words, near in _KIN.items() if _is_among(word, words) for name in near.split())
    nearest = next((name for name in kin if name in names and kind == "method"), None)
    advice = f" The nearest here is '{nearest}'." if nearest else elsewhere(word)
    if not advice or _bare(str(word)) in map(_bare, names):
        advice = suggestion(word, names)
    return SymoptError(f"Unknown {kind} {word!r}.{advice}{choices}")
