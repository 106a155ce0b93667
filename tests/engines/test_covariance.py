"""A covariance that is kept as a factor, against the whole matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayescap.results.covariance import Covariance


@pytest.mark.parametrize("has_dense_part", [False, True])
def test_every_operation_agrees_with_the_matrix(has_dense_part):
    rng = np.random.default_rng(1)
    first, second, scale = rng.normal(size=(6, 2)), rng.normal(size=(6, 3)), rng.random(6)
    other = Covariance.of_matrix(second @ second.T) if has_dense_part else Covariance(second)
    kept, matrix = (
        (Covariance(first) + other).scaled(scale),
        (first @ first.T + second @ second.T) * np.outer(scale, scale),
    )
    assert_allclose(kept.matrix(), matrix)
    assert_allclose(kept.diagonal(), np.diag(matrix))
    weights = np.array([1, 0, -2, 0, 0.5, 1])
    assert kept.variance_of_sum(weights[weights != 0], weights != 0) == pytest.approx(weights @ matrix @ weights)


def test_a_unit_that_is_scaled_to_nothing_loses_its_blanks():
    blank = Covariance(np.array([[np.nan], [1.0]]), np.array([[np.nan, np.nan], [np.nan, 2.0]]))
    assert_allclose(blank.scaled(np.array([0.0, 2.0])).matrix(), [[0, 0], [0, 12]])
