"""More classics: (formula, bounds, data, the least value, how many points attain it)."""

import math

_SHEKEL = "-sum(1/(sum((x[j] - A[i, j])**2 for j in range(4)) + c[i]) for i in range(m))"
_WELLS = {
    "A": [
        *([4, 4, 4, 4], [1, 1, 1, 1], [8, 8, 8, 8], [6, 6, 6, 6], [3, 7, 3, 7]),
        *([2, 9, 2, 9], [5, 5, 3, 3], [8, 1, 8, 1], [6, 2, 6, 2], [7, 3.6, 7, 3.6]),
    ],
    "c": [0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5],
}


def square(low, high):
    return {"x": (low, high), "y": (low, high)}


CLASSICS = {
    "branin": (
        "(y - 5.1*x**2/(4*pi**2) + 5*x/pi - 6)**2 + 10*(1 - 1/(8*pi))*cos(x) + 10",
        *({"x": (-5, 10), "y": (0, 15)}, {}, 5 / (4 * math.pi), 3),
    ),
    "shekel_5": (_SHEKEL, {"x": (0, 10)}, _WELLS | {"m": 5}, -10.1531996790582, 1),
    "shekel_7": (_SHEKEL, {"x": (0, 10)}, _WELLS | {"m": 7}, -10.4029405668187, 1),
    "shekel_10": (_SHEKEL, {"x": (0, 10)}, _WELLS | {"m": 10}, -10.5364098166920, 1),
    "levy": (
        "w = 1 + (x - 1)/4; sin(pi*w[0])**2 + (w[n - 1] - 1)**2*(1 + sin(2*pi*w[n - 1])**2)"
        " + sum((w[i] - 1)**2*(1 + 10*sin(pi*w[i] + 1)**2) for i in range(n - 1))",
        *({"x": ([-10] * 8, 10)}, {"n": 8}, 0.0, 1),
    ),
    "styblinski_tang": (
        "sum(x[i]**4 - 16*x[i]**2 + 5*x[i] for i in range(n))/2",
        *({"x": (-5, 5)}, {"n": 5}, 5 * -39.16616570377142, 1),
    ),
    "easom": ("-cos(x)*cos(y)*exp(-(x - pi)**2 - (y - pi)**2)", square(-100, 100), {}, -1.0, 1),
    "eggholder": (
        "-(y + 47)*sin(sqrt(abs(x/2 + y + 47))) - x*sin(sqrt(abs(x - y - 47)))",
        *(square(-512, 512), {}, -959.640662720851, 1),
    ),
    "holder_table": (
        "-abs(sin(x)*cos(y)*exp(abs(1 - sqrt(x**2 + y**2)/pi)))",
        *(square(-10, 10), {}, -19.2085025678867, 4),
    ),
    "cross_in_tray": (
        "-0.0001*(abs(sin(x)*sin(y)*exp(abs(100 - sqrt(x**2 + y**2)/pi))) + 1)**0.1",
        *(square(-10, 10), {}, -2.06261187082274, 4),
    ),
    "drop_wave": (
        "-(1 + cos(12*sqrt(x**2 + y**2)))/(0.5*(x**2 + y**2) + 2)",
        *(square(-5.12, 5.12), {}, -1.0, 1),
    ),
    "beale": (
        "(1.5 - x + x*y)**2 + (2.25 - x + x*y**2)**2 + (2.625 - x + x*y**3)**2",
        *(square(-4.5, 4.5), {}, 0.0, 1),
    ),
    "schaffer_2": (
        "0.5 + (sin(x**2 - y**2)**2 - 0.5)/(1 + 0.001*(x**2 + y**2))**2",
        *(square(-100, 100), {}, 0.0, 1),
    ),
    "mccormick": (
        "sin(x + y) + (x - y)**2 - 1.5*x + 2.5*y + 1",
        *({"x": (-1.5, 4), "y": (-3, 4)}, {}, -math.sqrt(3) / 2 - math.pi / 3, 1),
    ),
    "rosenbrock": (
        "sum(100*(x[i + 1] - x[i]**2)**2 + (1 - x[i])**2 for i in range(n - 1))",
        *({"x": (-5, 10)}, {"n": 6}, 0.0, 1),
    ),
    "trefethen": (
        "exp(sin(50*x)) + sin(60*exp(y)) + sin(70*sin(x)) + sin(sin(80*y)) - sin(10*(x + y))"
        " + (x**2 + y**2)/4",
        *(square(-1, 1), {}, -3.30686864747524, 1),
    ),
}
