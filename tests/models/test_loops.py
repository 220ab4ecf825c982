"""Each loop gives SciPy's value and a numerical gradient, whichever backend compiles it."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph import vectorize_graph
from scipy import sparse, stats
from scipy.special import logsumexp
from statsmodels.tools.numdiff import approx_fprime

from smallarea.models.parts.loops import Loop, product, sparse_product
from smallarea.models.parts.mixture import NormalMixture
from smallarea.models.parts.snapshots import live

RNG = np.random.default_rng(0)
MATRIX = RNG.normal(size=(3, 10)) * (RNG.random((3, 10)) < 0.6)
ENTRIES = sparse.coo_array(MATRIX)
POINT = RNG.uniform(0.2, 1.5, 10)


def mixture_inputs(x):
    """Values, one of them far from every atom; a scale; the sticks; the atoms."""
    return x[:3] * np.array([1, -1, 60]), x[3], x[4:7], x[7:]


def scipy_mixture(x):
    values, scale, stick, atom = mixture_inputs(x)
    return logsumexp(stats.norm.logpdf(values[:, None], atom, scale), b=stick, axis=1)


STEPS = {
    "product": (lambda x: product(MATRIX, x), lambda x: MATRIX @ x),
    "by_matrix": (
        lambda x: product(x[:8].reshape((4, 2)), x[8:]),
        lambda x: x[:8].reshape((4, 2)) @ x[8:],
    ),
    "sparse": (lambda x: sparse_product(3, *ENTRIES.coords, ENTRIES.data, x), lambda x: MATRIX @ x),
    "mixture": (lambda x: NormalMixture()(*mixture_inputs(x)), scipy_mixture),
}


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param("NUMBA", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", STEPS)
def test_value_and_gradient(name, mode):
    step, expected = STEPS[name]
    x = pt.dvector("x")
    function = pytensor.function([x], [step(x), pt.grad((step(x) ** 2).sum(), x)], mode=mode)
    loops = [node for node in function.maker.fgraph.toposort() if isinstance(node.op, Loop)]
    assert bool(loops) == (mode == "NUMBA")
    value, gradient = function(POINT)
    np.testing.assert_allclose(value, expected(POINT))
    slope = 2 * expected(POINT) @ approx_fprime(POINT, expected, centered=True)
    np.testing.assert_allclose(gradient, slope, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", STEPS)
def test_second_derivatives_are_those_of_the_expression(name):
    x = pt.dvector("x")
    step = STEPS[name][0](x)
    found, expected = (
        pt.grad(pt.grad((graph**2).sum(), x).sum(), x).eval({x: POINT}, mode="FAST_COMPILE")
        for graph in [step, *live([step])]
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("name", STEPS)
def test_many_points_at_once(name):
    step, expected = STEPS[name]
    x, many = pt.dvector("x"), pt.dmatrix("many")
    points = np.array([POINT, POINT[::-1]])
    found = vectorize_graph(step(x), {x: many}).eval({many: points}, mode="FAST_COMPILE")
    np.testing.assert_allclose(found, [expected(point) for point in points])


@pytest.mark.parametrize("name", ["product", "sparse"])
def test_a_vector_of_the_wrong_length_is_refused(name):
    node = STEPS[name][0](pt.dvector()).owner
    data = [matrix.data for matrix in node.inputs[:-1]]
    with pytest.raises(ValueError, match="does not fit"):
        node.op.loop(*data, POINT[:2])
