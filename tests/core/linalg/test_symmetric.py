import numpy as np

from jsindy_cli.core.linalg.symmetric import solved


def test_a_singular_matrix_does_not_spoil_its_batch():
    matrices = np.array([[[2.0, 1], [1, 3]], [[1e40, 1e40], [1e40, 1e40 + 1]], [[4, 0], [0, 5]]])
    right = np.arange(1.0, 7).reshape(3, 2, 1)
    expected = [[0.2, 0.6], [0, 0], [1.25, 1.2]]
    np.testing.assert_allclose(solved(matrices, right)[..., 0], expected)
