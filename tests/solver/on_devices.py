"""Run by test_sharding.py in fresh processes, since JAX fixes its devices at start-up.

With an address and a process number, it is one of two hosts.
"""

import sys

import jax
import numpy as np

from tests import compiling


@compiling.quickly()
def main():
    if len(sys.argv) > 1:
        address, number = sys.argv[1], int(sys.argv[2])
        jax.distributed.initialize(
            address, 2, number, cluster_detection_method="deactivate", coordinator_bind_address=address
        )

    from jax.experimental.multihost_utils import process_allgather

    import jaxbcs
    from tests import dense
    from tests.solver.cases import phantom, undersampled

    def assert_close(split, whole):
        for ours, theirs in zip(split, whole, strict=True):
            np.testing.assert_allclose(process_allgather(ours, tiled=True), theirs, rtol=1e-9, atol=1e-9)

    assert jax.device_count() == 4
    rng = np.random.default_rng(0)
    with jax.enable_x64():
        masks = rng.random((4, 10, 9)) < 0.6
        fourier = jaxbcs.Stack([jaxbcs.Fourier(mask) for mask in masks])
        sense = jaxbcs.Stack(jaxbcs.Sense(masks[0], dense.random(rng, (2, 10, 9), complex)))
        x = dense.random(rng, masks.shape, complex)
        runs = [
            (jaxbcs.A1(0.4, patch=(2, 3), nu=9, C=15), fourier, x),
            (
                jaxbcs.A2(0.37, patch=(2, 2), learn=False),
                jaxbcs.Stack(jaxbcs.Mask(masks[0])),
                x[:1].real.repeat(4, 0),
            ),  # ties
            (jaxbcs.Union(0.5, patch=(2, 2), clusters=2, momentum=0.5, cg_iterations=2), sense, x),
            (
                jaxbcs.NonLocal(1.0, patch=(2, 2), stride=2, group=3, radius=1, nu=9, cg_iterations=2),
                fourier,
                x,
            ),
        ]
        for alg, op, image in runs[: 2 if len(sys.argv) > 1 else None]:
            y = np.asarray(op.forward(image))
            state, history = jaxbcs.solve_slices(alg, op, y, 3, joint=True)
            whole, expected = jaxbcs.solve(alg, op, y, 3)
            assert_close(
                (state.x, history.objective, history.nonzeros),
                (whole.x, expected.objective, expected.nonzeros),
            )

        alg, y = jaxbcs.A2(0.4, patch=(2, 3)), np.asarray(fourier.forward(x))
        three = jaxbcs.Stack([jaxbcs.Fourier(mask) for mask in masks[:3]])
        state, _ = jaxbcs.solve_slices(alg, three, y[:3], 2)
        assert_close(
            [state.x], [[jaxbcs.solve(alg, jaxbcs.Fourier(masks[i]), y[i], 2)[0].x for i in range(3)]]
        )

    if len(sys.argv) == 1:
        images = np.stack([phantom((20, 18), seed) for seed in range(2)])
        kspace, mask = undersampled(images, 2)
        apart, joint = (
            jaxbcs.reconstruct(kspace, mask, axes="slice,y,x", joint=flag, patch=3) for flag in (False, True)
        )
        np.testing.assert_array_equal(apart.image[1], jaxbcs.reconstruct(kspace[1], mask, patch=3).image)
        assert jaxbcs.psnr(joint.image, images) > jaxbcs.psnr(joint.zero_filled, images) + 2
    print("agreed")


if __name__ == "__main__":
    main()
