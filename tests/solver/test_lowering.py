"""Programs for GPUs and TPUs are lowered here, not run."""

import re

import jax
import numpy as np
import pytest

import jaxbcs
from tests.solver.cases import PATCH, SHAPE, operator
from tests.solver.test_theorems import MODELS

OPERATORS = ["Fourier", "Mask", "fat", "Convolution", "Sense", "NonCartesian", "Stack"]


def make(name):
    rng = np.random.default_rng(0)
    if name == "NonCartesian":
        return jaxbcs.NonCartesian(rng.uniform(-3, 3, (30, 2)), SHAPE), SHAPE
    if name == "Stack":
        return jaxbcs.Stack([operator("Fourier", rng)[0] for _ in range(2)]), (2, *SHAPE)
    return operator(name, rng)[0], SHAPE


@pytest.mark.parametrize("op_name", OPERATORS)
@pytest.mark.parametrize("name", MODELS)
def test_lowers_with_no_host_callback_and_in_full_precision(name, op_name):
    op, shape = make(op_name)
    alg = getattr(jaxbcs, name)(**MODELS[name], patch=PATCH, C=9, momentum=0.5)
    x = np.ones(shape, "float32")
    run = jax.jit(lambda op, y: jaxbcs.solve(alg, op, y, 2, reference=x))
    text = jax.export.export(run, platforms=["cuda", "tpu"])(op, jax.eval_shape(op.forward, x)).mlir_module()
    targets = re.findall(r"custom_call @(\w+)", text)
    assert not [target for target in targets if re.search("callback|jaxbcs|lapack", target)]
    assert name == "NonLocal" or not [target for target in targets if re.search("svd|syev|Eigh", target)]
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    assert products and all("HIGHEST" in line for line in products)
    assert "f64" not in text
