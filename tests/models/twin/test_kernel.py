import functools
import shutil

import pytest
import torch
from torch.testing import assert_close

from pedtwin.models.twin import compiler as compiler_module
from pedtwin.models.twin import kernel
from tests.models.twin.small import small_twin
from tests.support import score

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")


sizes = pytest.mark.parametrize(
    "options",
    [
        {},
        {"graph": "knn"},
        {"graph": "none"},
        {"width": 5, "static_width": 3, "layers": 1},
        {"width": 40, "static_width": 1, "layers": 3},
    ],
    ids=str,
)


@pytest.mark.slow
@needs_compiler
@sizes
@pytest.mark.parametrize("learning", [True, False])
def test_its_gradients_equal_autograds(city, options, learning):
    twin = small_twin(city, **options).requires_grad_(learning)
    transition, region = twin.network.transition, twin.whole_graph
    state = torch.randn(3, len(region.segments), transition.width, requires_grad=True)
    covariates, direction = torch.randn(3, 10), torch.randn_like(state)
    leaves = [state, *(transition.parameters() if learning else [])]
    found, expected = (
        torch.autograd.grad(step(step(state, covariates), covariates), leaves, direction)
        for step in (kernel.Kernel().bind(transition, region), transition.bind(region, 3))
    )
    assert_close(found, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.slow
@needs_compiler
@sizes
@pytest.mark.parametrize("magnitude", [1, 300])
@torch.no_grad()
def test_the_kernel_equals_pyg(city, options, magnitude):
    twin = small_twin(city, **options)
    transition, region = twin.network.transition, twin.whole_graph
    state = magnitude * torch.randn(3, len(region.segments), transition.width)
    covariates = torch.randn(3, 10)
    expected = transition.bind(region, 3)(state, covariates)
    found = kernel.Kernel().bind(transition, region)(state, covariates)
    # A large state overflows a careless exp(). Its rounding errors grow with its square: once in
    # the attention logits, and once in the values that they weigh.
    assert_close(found, expected, rtol=1e-4, atol=1e-5 + 1e-6 * magnitude**2)


@pytest.mark.slow
@needs_compiler
def test_scores_agree_over_a_long_roll_out_and_after_the_weights_change(city):
    fast, plain = (small_twin(city, fast=flag) for flag in (True, False))
    stream = city.stream(city.splits.test)
    for _ in range(2):
        assert_close(score(fast, stream).score, score(plain, stream).score, rtol=1e-4, atol=1e-4)
        for twin in (fast, plain):
            twin.load_state_dict(small_twin(city, seed=1).state_dict())


@needs_compiler
@torch.no_grad()
def test_a_state_of_the_wrong_shape_never_reaches_c(city):
    twin = small_twin(city)
    with pytest.raises(ValueError, match="of shape"):
        kernel.Kernel().bind(twin.network.transition, twin.whole_graph)(
            torch.ones(1, 3, 16), torch.ones(1, 10)
        )


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_compiler_it_says_so_once_and_falls_back(city, monkeypatch, caplog, compiler):
    monkeypatch.setenv("CC", compiler)
    # A cache of its own, so that later tests need not compile the kernel again.
    monkeypatch.setattr(
        compiler_module, "build", functools.cache(compiler_module.build.__wrapped__)
    )
    stream = city.stream(city.splits.test).hours(0, 30)
    found = score(small_twin(city), stream).score
    assert torch.equal(found, score(small_twin(city, fast=False), stream).score)
    assert caplog.text.count("No working C compiler") == 1
