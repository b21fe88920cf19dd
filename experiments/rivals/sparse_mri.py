"""Sparse MRI (Lustig et al., Magn. Reson. Med. 58:1182, 2007): fixed wavelets and total variation."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from experiments.rivals.splitting import Image, fit_data, soft, transpose, zero_filled
from experiments.rivals.wavelets import DAUBECHIES_4, orthogonal
from jaxbcs import Operator

THRESHOLD = 0.15  # of the larger penalty in ADMM. It sets the speed, not the solution


@partial(jax.jit, static_argnames="levels")
def sparse_mri(
    op: Operator, y: Array, *, wavelet: float = 4e-4, tv: float = 4e-4, levels: int = 4, iterations: int = 100
) -> Image:
    """Minimises ||A x - y||^2 / 2 + wavelet ||Psi x||_1 + tv TV(x), by ADMM.

    Psi is the orthogonal four-tap Daubechies transform, and TV is isotropic. The authors smooth the same
    objective and use nonlinear conjugate gradients.

    Tuned on the paper's 7x case: equal weights did best of the ratios 1:4, 1:1 and 3:1, a tenth of them
    changed nothing, and neither did twice the iterations. Noisy data need larger weights.

    Args:
        op: The operator A.
        y: The measurements.
        wavelet: The weight of the wavelet coefficients.
        tv: The weight of the total variation.
        levels: The depth of the wavelet transform.
        iterations: ADMM iterations.
    """
    x, rho = zero_filled(op, y), jnp.maximum(wavelet, tv) / THRESHOLD
    Psi = partial(orthogonal, lowpass=DAUBECHIES_4, levels=levels)
    Psi_T, D_T = transpose(Psi, x), transpose(_differences, x)
    along_y, along_x = (4 * jnp.sin(jnp.pi * jnp.arange(size) / size) ** 2 for size in x.shape)
    spectrum = 1 + along_y[:, None] + along_x[None]

    def iterate(_: int, state: tuple[Image, Array, Array]) -> tuple[Image, Array, Array]:
        x, u, v = state  # u and v are the scaled multipliers
        u, v = u + Psi(x), v + _differences(x)
        a, b = soft(u, wavelet / rho), soft(v, tv / rho, axis=0)
        c = Psi_T(2 * a - u) + D_T(2 * b - v)
        return fit_data(op, y, 1 / rho, lambda x: x + D_T(_differences(x)), spectrum, c, x), u - a, v - b

    return lax.fori_loop(0, iterations, iterate, (x, 0 * Psi(x), 0 * _differences(x)))[0]


def _differences(x: Image) -> Array:
    return jnp.stack([jnp.roll(x, -1, axis) - x for axis in (0, 1)])
