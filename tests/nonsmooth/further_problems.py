"""More problems of Lukšan and Vlček (2000) and of Haarala, Miettinen and Mäkelä (2004)."""

import numpy as np

_SHOR_A = [
    *([0, 0, 0, 0, 0], [2, 1, 1, 1, 3], [1, 2, 1, 1, 2], [1, 4, 1, 2, 2], [3, 2, 1, 0, 1]),
    *([0, 2, 1, 0, 1], [1, 1, 1, 1, 1], [1, 0, 1, 2, 1], [0, 0, 2, 1, 0], [1, 1, 2, 0, 0]),
]
_COLVILLE = {
    "A": [
        *([-16, 2, 0, 1, 0], [0, -2, 0, 4, 2], [-3.5, 0, 2, 0, 0], [0, -2, 0, -4, -1]),
        *([0, -9, -2, 1, -2.8], [2, 0, -4, 0, 0], [-1, -1, -1, -1, -1], [-1, -2, -3, -2, -1]),
        *([1, 2, 3, 4, 5], [1, 1, 1, 1, 1]),
    ],
    "b": [-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1],
    "C": [
        *([30, -20, -10, 32, -10], [-20, 39, -6, -31, 32], [-10, -6, 10, -6, -10]),
        *([32, -31, -6, 39, -20], [-10, 32, -10, -20, 30]),
    ],
    "d": [4, 8, 10, 6, 2],
    "c": [-15, -27, -36, -18, -12],
}
_GILL = (
    "max(sum((x - 1)**2) + 0.001*(sum(x**2) - 0.25)**2,"
    " sum((sum(j*x[j]*(i/29)**(j - 1) for j in range(1, 10))"
    " - sum(x[j]*(i/29)**j for j in range(10))**2 - 1)**2 for i in range(1, 30))"
    " + x[0]**2 + (x[1] - x[0]**2 - 1)**2,"
    " sum(100*(x[i] - x[i - 1]**2)**2 + (1 - x[i])**2 for i in range(1, 10)))"
)
_CRESCENT = (
    "sum(max(x[i]**2 + (x[i + 1] - 1)**2 + x[i + 1] - 1,"
    " -x[i]**2 - (x[i + 1] - 1)**2 + x[i + 1] + 1) for i in range(49))"
)
_ALTERNATING = np.arange(1.0, 21) * np.repeat([1, -1], 10)


def _case(name, objective, x0, f_best, convex=True, data=None):
    is_array = len(x0) > 2
    return {
        "name": name,
        "objective": objective,
        "x0": list(x0),
        "f_best": f_best,
        "convex": convex,
        "data": data,
        "shapes": {"x": len(x0)} if is_array else None,
    }


FURTHER = [
    _case("cb3", "max(x**4 + y**2, (2 - x)**2 + (2 - y)**2, 2*exp(y - x))", [2, 2], 2),
    _case("ql", "x**2 + y**2 + 10*max(0, 4 - 4*x - y, 6 - x - 2*y)", [-1, 5], 7.2),
    _case("mifflin_2", "r = x**2 + y**2 - 1; -x + 2*r + 1.75*abs(r)", [-1, -1], -1),
    _case("nonsmooth_rosenbrock", "8*abs(x**2 - y) + (1 - x)**2", [-1.2, 1], 0, False),
    _case(
        "shor",
        "max(b[i]*sum((x[j] - A[i, j])**2 for j in range(5)) for i in range(10))",
        [0, 0, 0, 0, 1],
        22.600162,
        data={"A": _SHOR_A, "b": [1, 5, 10, 2, 4, 3, 1.7, 2.5, 6, 3.5]},
    ),
    _case(
        "colville_1",
        "sum(d*x**3) + x @ C @ x + c @ x + 50*max(0, max(b - A @ x))",
        [0, 0, 0, 0, 1],
        -32.348679,
        False,
        _COLVILLE,
    ),
    _case(
        "hs78",
        "prod(x) + 10*(abs(sum(x**2) - 10) + abs(x[1]*x[2] - 5*x[3]*x[4])"
        " + abs(x[0]**3 + x[1]**3 + 1))",
        [-2, 1.5, 2, -1, -1],
        -2.9197004,
        False,
    ),
    _case("gill", _GILL, [-0.1] * 10, 9.7857721, False),
    _case("maxl", "max(abs(x))", _ALTERNATING, 0),
    _case(
        "l1hilb",
        "sum(abs(sum(x[j]/(i + j + 1) for j in range(50))) for i in range(50))",
        [1] * 50,
        0,
    ),
    _case("generalised_maxq", "max(x**2)", np.arange(1.0, 51) * np.repeat([1, -1], 25), 0),
    _case(
        "chained_cb3_2",
        "u = x[:-1]; v = x[1:]; max(sum(u**4 + v**2), sum((2 - u)**2 + (2 - v)**2),"
        " sum(2*exp(v - u)))",
        [2] * 50,
        98,
    ),
    _case("chained_crescent_2", _CRESCENT, [-1.5, 2] * 25, 0, False),
]
