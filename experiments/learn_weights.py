"""Learning through the solver: how far to trust each ring of noisy k-space, found by optax."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxbcs
from experiments.cases import demo_image
from experiments.notebook import Notebook

RINGS = 6


def run(notebook: Notebook) -> None:
    """Trains on the demo image, and tests on it turned, with another mask and other noise."""
    learned = notebook.measure(
        "learned weights",
        lambda: _learn(demo_image(16 if notebook.quick else 64), 8 if notebook.quick else 60),
    )
    rows = [
        {"weights": name, "training, dB": learned[name][0], "test, dB": learned[name][1]}
        for name in ("uniform", "learned")
    ]
    rows[1]["by ring, from the centre"] = " ".join(f"{weight:.2f}" for weight in learned["weights"])
    notebook.table("learned-weights", rows)


def _learn(image: np.ndarray, steps: int) -> dict[str, object]:
    frequencies = np.fft.fftshift(np.fft.fftfreq(len(image)))
    ring = np.minimum((2 * RINGS * np.hypot(*np.meshgrid(frequencies, frequencies))).astype(int), RINGS - 1)
    alg = jaxbcs.A4(eta=0.1, patch=4, nu=16)

    def example(truth: np.ndarray, seed: int) -> tuple[np.ndarray, jax.Array, np.ndarray]:
        """The noise grows away from the centre, as where the outer samples are averaged less."""
        mask = jaxbcs.sampling.variable_density(truth.shape, 2, seed=seed)
        noise = np.random.default_rng(seed).standard_normal((*truth.shape, 2)) @ [1, 1j] * 0.015 * (1 + ring)
        return mask, jaxbcs.Fourier(mask).forward(truth) + mask * noise, truth

    @jax.jit
    def psnr(log_weights: jax.Array, mask: jax.Array, y: jax.Array, truth: jax.Array) -> jax.Array:
        weights = jnp.exp(log_weights)[ring]
        state, _ = jaxbcs.solve(alg, jaxbcs.Fourier(weights * mask), weights * y, iterations=8)
        return jaxbcs.psnr(state.x, truth)

    training, test = example(image, 0), example(np.rot90(image), 1)
    optimiser, uniform = optax.adam(0.1), jnp.zeros(RINGS)
    log_weights, moments, gradient = uniform, optimiser.init(uniform), jax.jit(jax.grad(psnr))
    for _ in range(steps):
        updates, moments = optimiser.update(-gradient(log_weights, *training), moments)
        log_weights += updates
    scores = {
        name: [psnr(w, *training), psnr(w, *test)]
        for name, w in (("uniform", uniform), ("learned", log_weights))
    }
    return scores | {"weights": jnp.exp(log_weights)}
