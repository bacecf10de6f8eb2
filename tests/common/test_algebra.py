import numpy as np
import pytest

from iscat_bayes.common.algebra import cholesky, gram, inverse


@pytest.mark.parametrize("n", [1, 2, 7, 48])
def test_inverse_and_root_do_not_depend_on_units(n):
    rng = np.random.default_rng(n)
    rows, units = rng.standard_normal((n, 3 * n)), 10 ** rng.uniform(-8, 8, n)
    plain = rows @ rows.T / (3 * n)
    scales = np.outer(units, units)
    np.testing.assert_allclose(inverse(plain * scales) * scales, np.linalg.inv(plain), atol=1e-7)
    root = cholesky(plain * scales) / units[:, None]
    np.testing.assert_allclose(root, np.linalg.cholesky(plain), atol=1e-8)


def test_a_parameter_without_information_leaves_the_others_alone():
    spread = inverse(np.array([[4.0, 0, 1], [0, 0, 0], [1, 0, 2]]))
    np.testing.assert_allclose(spread[::2, ::2], np.array([[2, -1], [-1, 4]]) / 7)
    assert spread[1, 1] > 1e100


def test_a_covariance_that_is_not_positive_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        cholesky(np.array([[1.0, 2], [2, 1]]))


@pytest.mark.parametrize(("n_picked", "length"), [(0, 5), (1, 1), (5, 128), (6, 1001)])
def test_gram_sums_in_double_precision(n_picked, length):
    rng = np.random.default_rng(0)
    rows, picked = rng.standard_normal((9, length), np.float32), rng.permutation(9)[:n_picked]
    exact = rows[picked].astype(float) @ rows[picked].T
    np.testing.assert_allclose(gram(rows, picked), exact, atol=1e-10)
