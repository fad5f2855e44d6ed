import math
import pickle

import numpy as np
import pytest

from tricusp.cardiac.cells.calculus import derivative, is_linear, without_singularities
from tricusp.cardiac.cells.terms import VM, apply, evaluate, exp, parameter, state, where

K, W = parameter("k"), state("w")


def test_equal_terms_are_one_object_even_after_pickling():
    term = exp(VM / 3) * K
    assert term is exp(VM / 3) * K
    assert pickle.loads(pickle.dumps(term)) is term


@pytest.mark.parametrize(
    "term",
    [
        *(apply(op, VM * VM) for op in ("exp", "log", "sqrt", "abs", "sin", "cos", "tan")),
        *(apply(op, -VM) for op in ("asin", "acos", "atan", "abs", "floor")),
        VM**K / (1 - VM) ** 3,
        K**VM - VM**-2,
        where(VM < 0.5, VM**2, -VM),
    ],
)
def test_derivatives_match_differences(term):
    vm = np.array([0.3, 0.7])
    above, below = (evaluate([term], {VM: vm + h, K: 1.7})[0] for h in (1e-6, -1e-6))
    (slope,) = evaluate([derivative(term, VM)], {VM: vm, K: 1.7})
    np.testing.assert_allclose(slope, (above - below) / 2e-6, rtol=1e-7)


def test_a_jump_in_a_state_is_not_linear_in_it():
    assert is_linear(where(VM < 0, 1 - W, -W) * exp(VM), W)
    assert not is_linear(where(W < 0, 1 - W, -W), W)
    assert not is_linear(W * (1 - W), W)


# The limits are l'Hopital's.
@pytest.mark.parametrize(
    ("term", "root", "limit"),
    [
        ((VM + 47) / (1 - exp(-0.1 * (VM + 47))), -47, 10),
        ((exp(0.04 * (VM + 77)) - 1) / ((VM + 77) * exp(VM / 77)), -77, 0.04 * math.e),
        (VM * (1 / (exp(VM / K) - 1)) * (W * exp(VM) - 1), 0, 2 * 2),
        (-(VM - W) / (exp(VM - W) - 1), 3, -1),
        (VM**2 / (exp(VM) - 1) ** 2, 0, 1),
    ],
)
def test_zero_over_zero_gives_its_limit(term, root, limit):
    vm = root + np.array([0, 1e-14, -1e-12, 1e-9, -4.9e-6, 5.1e-6])
    (found,) = evaluate(without_singularities([term], {K}), {VM: vm, K: 2.0, W: 3.0})
    np.testing.assert_allclose(found, limit, rtol=2e-5)


def test_a_denominator_without_a_zero_is_left_alone():
    term = VM / (K + exp(VM))
    assert without_singularities([term], {K}) == [term]
