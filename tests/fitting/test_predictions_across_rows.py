import numpy as np
import pytest

import symopt


@pytest.mark.parametrize("new", [[0.0, 1.0], [1.0]])
@pytest.mark.parametrize("shape", ["t - mean(t)", "t/max(t)", "t - t[5]", "t/len(t)"])
def test_what_a_model_takes_from_all_rows_stays_as_it_was_fitted(shape, new):
    t = np.linspace(0, 4, 9)
    fit = symopt.fit(f"y ~ a*({shape}) + b", {"t": t, "y": 1 + 2 * t}, x0={"a": 1, "b": 1})
    np.testing.assert_allclose(fit.predict({"t": new}), 1 + 2 * np.array(new), rtol=1e-9)
    np.testing.assert_allclose(fit.band({"t": new})[0], 1 + 2 * np.array(new), rtol=1e-6)
    np.testing.assert_allclose(fit.predict(), 1 + 2 * t, rtol=1e-9)
