import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from jaxbcs import sampling

POINTS, LINES = (
    [sampling.variable_density, sampling.poisson_disc],
    [sampling.random_lines, sampling.equispaced],
)


@pytest.mark.parametrize("pattern", POINTS + LINES)
@given(
    shape=st.tuples(st.integers(8, 50), st.integers(8, 50)) | st.just((6, 9, 8)),
    acceleration=st.floats(1, 8),
    seed=st.integers(0, 999),
)
def test_acceleration_is_exact_and_the_seed_decides(pattern, shape, acceleration, seed):
    mask = pattern(shape, acceleration, seed=seed)
    unit = shape[-1] if pattern in LINES else 1
    assert (mask.dtype, mask.shape) == (bool, shape)
    assert mask.sum() == unit * round(mask.size / unit / acceleration)
    assert mask[*(size // 2 for size in shape)]
    assert pattern in POINTS or (mask == mask[..., :1]).all()
    np.testing.assert_array_equal(mask, pattern(shape, acceleration, seed=seed))


@pytest.mark.parametrize("pattern", POINTS + LINES)
def test_the_centre_is_full_and_seeds_differ(pattern):
    mask = pattern((65, 64), 3, centre=9)
    assert mask[28:37, 28:37].all()
    assert (mask != pattern((65, 64), 3, centre=9, seed=1)).any()


def test_equispaced_lines_are_evenly_spaced():
    lines = np.flatnonzero(sampling.equispaced((64, 8), 4, centre=0, seed=1)[:, 0])
    np.testing.assert_array_equal(lines, np.arange(1, 64, 4))


def test_density_falls_outwards_and_discs_keep_points_apart():
    for pattern, apart in ((sampling.variable_density, False), (sampling.poisson_disc, True)):
        mask = pattern((96, 96), 8, centre=0)
        assert mask[36:60, 36:60].mean() > 3 * mask[:16].mean()
        outer = np.argwhere(mask[:16])
        assert (KDTree(outer).query(outer, 2)[0][:, 1].min() >= 2) == apart


@pytest.mark.parametrize("pattern", POINTS + LINES)
def test_impossible_requests_are_refused(pattern):
    for acceleration in (0.5, np.nan, 1e9):
        with pytest.raises(ValueError, match="acceleration must"):
            pattern((32, 32), acceleration)
    for centre in (30, 0.08):
        with pytest.raises(ValueError, match="centre"):
            pattern((32, 32), 4, centre=centre)


@pytest.mark.parametrize(("count", "acceleration", "width"), [(368, 4, 29), (372, 8, 15), (321, 4, 26)])
def test_fastmris_masks_follow_its_definitions(count, acceleration, width):
    """The centre, the chance and the step are those of fastMRI's paper and of its subsample.py."""
    line, chance = np.arange(count), (count / acceleration - width) / (count - width)
    centre = np.isin(line - (count - width + 1) // 2, range(width))
    for seed in range(5):
        drawn = np.random.RandomState(seed).rand(count) < chance
        assert (
            sampling.fastmri_random((count, 3), acceleration, seed=seed) == (centre | drawn)[:, None]
        ).all()
        even = sampling.fastmri_equispaced((count, 3), acceleration, seed=seed)[:, 0]
        outer = np.flatnonzero(even & ~centre)
        assert even[centre].all() and abs(even.sum() - count / acceleration) < 2
        assert outer[0] == np.random.RandomState(seed).randint(round(1 / chance))
        assert abs((outer - outer[0]) - np.rint((outer - outer[0]) * chance) / chance).max() <= 0.5 + 1e-9


@pytest.mark.parametrize("pattern", [*POINTS, sampling.fastmri_random, sampling.fastmri_equispaced])
@pytest.mark.parametrize("seed", [-1, 0.5])
def test_a_bad_seed_is_named(pattern, seed):
    with pytest.raises(ValueError, match="seed must be a whole number"):
        pattern((32, 32), 4, seed=seed)
