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


@pytest.mark.parametrize("new", [[1.0, 3.0, 5.0], [3.0]])
@pytest.mark.parametrize("shape", ["t", "t/max(t)", "t/t[0]"])
def test_a_fit_of_one_row_predicts_at_other_values(shape, new):
    fit = symopt.fit(f"y ~ a*{shape}", {"t": [2.0], "y": [4.0]}, sigma=0.1)
    np.testing.assert_allclose(fit.predict(new), 2 * np.array(new))
    np.testing.assert_allclose(fit.band(new)[1], (2 + 0.05 * 1.959964) * np.array(new))
