"""Run by test_sharding.py in fresh processes, since JAX fixes its devices at start-up.

With an address and a process number, it is one of two hosts.
"""

import sys

import jax
import numpy as np
import pytest

from tests import compiling


def on_meshes():
    """Explicit axes and `shard_map`, in single precision, so with the kernel."""
    import jaxbcs
    from tests.solver.cases import phantom, undersampled

    y, mask = undersampled(np.stack([phantom((12, 10), seed) for seed in range(4)]), 2)
    op, alg = jaxbcs.Fourier(mask), jaxbcs.A4(0.1, patch=(2, 2))
    mesh, split = jax.make_mesh((2, 2), ("slice", "spare")), jax.P("slice")
    placed = jax.device_put(y, jax.NamedSharding(mesh, split))

    def one(y, nu=9.0):
        return jaxbcs.solve(alg._replace(nu=nu), op, y, 2, tolerance=1e-9)[0].x

    def slices(y, **options):
        return jaxbcs.solve_slices(alg._replace(nu=9.0), op, y, 2, **options)[0].x

    def by_hand(y, nu=9.0):
        each = jax.vmap(one, (0, None))
        return jax.shard_map(each, mesh=mesh, in_specs=(split, jax.P()), out_specs=split)(y, nu)

    expected = np.stack([one(each) for each in y])
    for way in (jax.vmap(one), slices, by_hand):
        program = jax.jit(way).lower(placed).compile()
        assert " all-gather(" not in program.as_text()
        np.testing.assert_allclose(program(placed), expected, atol=1e-5)
    joint = jaxbcs.solve(alg._replace(nu=9.0), jaxbcs.Stack(op), placed, 2)[0].x
    np.testing.assert_allclose(slices(placed, joint=True), joint, atol=1e-5)
    with pytest.raises(ValueError, match="spans slices"):
        jaxbcs.solve_slices(jaxbcs.A4(0.1, patch=(2, 2, 2)), op, placed, joint=True)

    def tuned(y):
        return jaxbcs.recover(op, y, prior=jaxbcs.A4(1, patch=2)).image

    images = jax.jit(jax.shard_map(jax.vmap(tuned), mesh=mesh, in_specs=split, out_specs=split))(placed)
    np.testing.assert_allclose(images, [tuned(each) for each in y], atol=1e-4)

    slope = sum(jax.grad(lambda nu, y: one(y, nu).real.sum())(9.0, each) for each in y)
    with jax.set_mesh(mesh):  # a shared weight's gradient is summed over the devices, once
        np.testing.assert_allclose(
            jax.jit(jax.grad(lambda nu, y: by_hand(y, nu).real.sum()))(9.0, placed), slope, 1e-3
        )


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
        on_meshes()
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
