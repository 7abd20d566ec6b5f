import numpy as np
import pytest

from firnline.numerics.elimination import blank_system, eliminate, fill_products, inverse_of


@pytest.mark.parametrize("terms", [1, 2, 3, 4, 5, 6, 7, 8, 31, 50])
def test_it_agrees_with_lapack_whatever_the_blocks_leave_over(terms):
    rng = np.random.default_rng(terms)
    columns = rng.normal(size=(terms + 2, 23))  # of the design, and then two more
    diagonal = rng.uniform(0.5, 2, terms)
    products = columns[:terms] @ columns.T
    normal = products[:, :terms] + np.diag(diagonal)

    system = blank_system(terms, 2)
    fill_products(system, columns[:terms], columns)
    eliminate(system, diagonal)

    root = np.linalg.inv(np.linalg.cholesky(normal))
    assert system[:, terms + 2 :] == pytest.approx(root, abs=1e-10)
    assert system[:, terms : terms + 2] == pytest.approx(root @ products[:, terms:], abs=1e-10)
    assert inverse_of(system) == pytest.approx(np.linalg.inv(normal), abs=1e-10)


def test_a_pivot_that_rounding_made_negative_leaves_the_term_to_its_prior():
    system = blank_system(2, 0)
    system[:, :2] = [[4, 0], [0, -1e-3]]
    eliminate(system, np.array([1.0, 1e-4]))
    assert inverse_of(system).diagonal() == pytest.approx([1 / 5, 1e4])
