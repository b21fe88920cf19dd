"""Saved results of each format version, and saved maps."""

import numpy as np
import pytest

from jaxbcs import Choice, io
from jaxbcs.io.arrays import hdf5, matlab, npy
from jaxbcs.io.results import read_choice, read_transform
from jaxbcs.io.saved_maps import save_maps
from jaxbcs.mri.intake.axes import split_names
from jaxbcs.mri.result import Fit, Result
from jaxbcs.plot import report
from tests.io.samples import random

WRITERS = {".npz": npy.save, ".mat": matlab.save, ".h5": hdf5.save}


@pytest.mark.parametrize("suffix", WRITERS)
def test_format_1_opens_whole_and_draws(tmp_path, suffix):
    held = {"jaxbcs_format": 1, "image": random(2, 8, 10), "zero_filled": random(2, 8, 10, seed=1)}
    for index, status in enumerate(["ok", "diverged"]):
        held |= {
            f"fit{index}_transform": random(3, 4, 4, seed=index),
            f"fit{index}_clusters": np.full((8, 10), index),
            f"fit{index}_history_objective": np.array([2.0, index]),
            f"fit{index}_settings": '{"patch": [2, 2], "nu": 5.0, "held_out": 0.1}',
            f"fit{index}_status": status,
        }
    WRITERS[suffix](path := tmp_path / f"old{suffix}", held | {"axes": "echo,y,x"})
    result = io.load_result(path)
    assert (result.axes, result.maps) == (("echo", "y", "x"), None)
    assert [fit.status for fit in result.fits] == ["ok", "diverged"]
    np.testing.assert_array_equal(result.zero_filled, held["zero_filled"])
    for index, fit in enumerate(result.fits):
        assert (fit.history["objective"].tolist(), fit.settings["nu"]) == ([2, index], 5)
        np.testing.assert_array_equal(fit.transform, held[f"fit{index}_transform"])
        np.testing.assert_array_equal(fit.clusters, held[f"fit{index}_clusters"])
    np.testing.assert_array_equal(read_transform(path), held["fit0_transform"])
    if suffix == ".npz":
        assert report(result, io.read(path)).axes


@pytest.mark.parametrize("suffix", WRITERS)
def test_maps_are_stored_and_a_shared_fit_only_once(tmp_path, suffix):
    fits = [Fit(random(12, 72, 72, seed=seed), {"objective": np.ones(3)}, {"nu": seed}) for seed in (0, 1)]
    image = random(3, 2, 8, 10)
    result = Result(image, image, ("echo", "slice", "y", "x"), fits * 3, random(2, 4, 8, 10))
    io.write(path := tmp_path / f"new{suffix}", result)
    back = io.load_result(path)
    assert [fit.settings["nu"] for fit in back.fits] == [0, 1] * 3 and back.fits[1] is back.fits[5]
    assert path.stat().st_size < 2.5 * fits[0].transform.nbytes
    np.testing.assert_array_equal(back.maps, result.maps)
    np.testing.assert_array_equal(read_transform(path), fits[0].transform)
    np.testing.assert_array_equal(io.read(path, domain="image").reference, image)


@pytest.mark.parametrize("suffix", WRITERS)
def test_format_2_opens_with_no_choice_and_says_so_when_one_is_wanted(tmp_path, suffix):
    held = {"jaxbcs_format": 2, "image": random(8, 10), "zero_filled": random(8, 10), "axes": "y,x"}
    held |= {"fits": np.array([0]), "fit0_transform": np.eye(4), "fit0_settings": "{}", "fit0_status": "ok"}
    WRITERS[suffix](path := tmp_path / f"old{suffix}", held)
    result = io.load_result(path)
    np.testing.assert_array_equal(result.image, held["image"])
    assert (result.choice, result.error_map, result.times) == (None, None, {})
    with pytest.raises(ValueError, match="holds no choice"):
        read_choice(path)


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_choice_the_error_map_and_the_times_are_stored(tmp_path, suffix):
    choice, image = Choice(*abs(random(3, 1, 48)), 0.1, 0.0, 1.0), random(2, 8, 10)
    fits, times = [Fit(np.eye(4), {}, {}, choice=choice)] * 2, {"echo": (0.002, 0.004)}
    io.write(
        path := tmp_path / f"new{suffix}",
        Result(image, image, ("echo", "y", "x"), fits, None, abs(image), times),
    )
    back = io.load_result(path)
    assert back.times == times and np.array_equal(back.error_map, abs(image))
    assert all(np.array_equal(*pair) for pair in zip(back.choice, choice, strict=True))


@pytest.mark.parametrize("suffix", [*WRITERS, ".cfl"])
@pytest.mark.parametrize(
    ("axes", "shape", "slices", "sets"),
    [
        ("coil,y,x", (3, 8, 10), 1, 2),
        ("y,x,coil,slice", (8, 10, 3, 2), 2, 1),  # two slices, which are not two sets
        ("slice,coil,y,x", (2, 3, 8, 10), 2, 2),
        ("echo,slice,coil,y,x", (2, 2, 3, 8, 10), 2, 1),  # nor two echoes
        ("echo,slice,coil,y,x", (2, 2, 3, 8, 10), 4, 1),  # as --no-joint gives them
        ("coil,z,y,x", (3, 6, 8, 10), 1, 2),
        ("y,x,z,coil", (8, 8, 8, 3), 1, 1),
        ("x,y,coil", (8, 8, 3), 1, 1),
    ],
)
def test_saved_maps_come_back_in_their_places(tmp_path, suffix, axes, shape, slices, sets):
    np.save(source := tmp_path / "scan.npy", random(*shape))
    options = {"axes": axes, "domain": "kspace", "centre": "middle"}
    scan = io.read(source, **options)
    maps, image = random(slices, sets, 3, *scan.grid), np.zeros(scan.image_shape)
    result = Result(image, image, scan.image_axes, [Fit(np.eye(4), {}, {"map_sets": sets})], maps.squeeze())
    save_maps(path := tmp_path / f"maps{suffix}", result, scan, split_names(axes))
    expected = np.concatenate([maps] * (len(scan.kspace) // slices))
    np.testing.assert_array_equal(io.read(source, maps=path, **options).maps, expected)
    if suffix == ".cfl" and axes == "slice,coil,y,x":
        assert path.with_suffix(".hdr").read_text().endswith("8 10 1 3 2 1 1 1 1 1 1 1 1 2 1 1\n")
