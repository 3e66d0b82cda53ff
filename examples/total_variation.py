"""Total-variation denoising of a signal and of an image, which keeps their edges."""

import numpy as np

import symopt


def error(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


random = np.random.default_rng(0)

steps = np.repeat([0.0, 2.0, -1.0, 1.0], 500)
y = steps + 0.5 * random.normal(size=steps.shape)
signal = symopt.solve("norm(x - y)**2/2 + 15*norm(x[1:] - x[:-1], 1)", data={"y": y})
print(f"signal: error {error(y, steps):.3f} -> {error(signal.x, steps):.3f} by {signal.method}")
print(f"        {np.count_nonzero(np.diff(signal.x))} jumps are left of {len(y) - 1}")

blocks = np.kron([[0.0, 1.0], [2.0, 0.5]], np.ones((16, 16)))
Y = blocks + 0.3 * random.normal(size=blocks.shape)
image = symopt.solve(
    """
    down = U[1:, :] - U[:-1, :]
    across = U[:, 1:] - U[:, :-1]
    sum((U - Y)**2)/2 + 0.4*(sum(abs(down)) + sum(abs(across)))
    """,
    data={"Y": Y},
)
print(f"image:  error {error(Y, blocks):.3f} -> {error(image['U'], blocks):.3f} by {image.method}")
