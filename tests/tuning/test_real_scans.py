"""The headline figures. They need the scans under JAXBCS_DATA."""

import json

import numpy as np
import optax
import pytest
import scipy.io

import jaxbcs
from experiments import clinic, sweep_cases
from experiments.simulation import score


@pytest.fixture
def brain(data):
    return dict(np.load(data / "suite/brain-2d-7x.npz"))


def test_the_papers_figure(brain):
    result = jaxbcs.reconstruct(brain["kspace"], brain["mask"], preset="paper")
    assert float(jaxbcs.psnr(result.image, brain["reference"])) == pytest.approx(31.94, abs=0.03)


def test_extrapolation_reaches_it_in_half_the_iterations(brain):
    alg = jaxbcs.A1(optax.linear_schedule(0.012, 0.055, 15), momentum=0.6)
    state, history = jaxbcs.solve(alg, jaxbcs.Fourier(brain["mask"]), brain["kspace"], 20)
    assert jaxbcs.psnr(state.x, brain["reference"]) > 31.9
    assert (np.diff(history.objective) <= 0).all()


def over_bart(data, name, preset):
    case = np.load(data / f"suite/{name}.npz")
    image = jaxbcs.reconstruct(case["kspace"], case["mask"], case.get("maps"), preset).image
    return (
        float(jaxbcs.psnr(image, case["reference"]))
        - json.loads((data / "suite/bart.json").read_text())[name]["bart_psnr"]
    )


def test_auto_beats_bart_at_its_best_weight(data):
    gains = [over_bart(data, case.stem, "auto") for case in sorted(data.glob("suite/*.npz"))]
    assert len(gains) == 9 and min(gains) > 0 and np.mean(gains) > 0.75


@pytest.mark.parametrize(("name", "margin"), [("t2-2d-6x", 0.5), ("knee-2d-4x", -0.05)])
def test_best_adds_to_auto(data, name, margin):
    assert over_bart(data, name, "best") > over_bart(data, name, "auto") + margin


@pytest.mark.parametrize("preset", ["auto", "best"])
def test_the_scale_of_the_data_does_not_matter(data, preset):
    case = np.load(data / "suite/t2-2d-6x.npz")

    def score(scale):
        image = jaxbcs.reconstruct(case["kspace"] * np.float32(scale), case["mask"], preset=preset).image
        return float(jaxbcs.psnr(image / scale, case["reference"]))

    assert [score(1e-12), score(1e9)] == pytest.approx([score(1)] * 2, abs=0.02)


def test_a_series_beats_frame_by_frame(data):
    series = np.moveaxis(scipy.io.loadmat(data / "hggm-cine/dataCine8fr.mat")["image0"], -1, 0)
    series = series[:, ::2, ::2].astype("complex64")
    masks = np.stack(
        [jaxbcs.sampling.variable_density(series.shape[1:], 6, seed=frame) for frame in range(8)]
    )
    kspace = jaxbcs.Fourier(masks, ndim=2).forward(series)
    together, apart = (
        float(jaxbcs.psnr(jaxbcs.reconstruct(kspace, masks, axes=axes).image, series))
        for axes in ("time,y,x", "slice,y,x")
    )
    print(f"together {together:.2f} dB, frame by frame {apart:.2f} dB")
    assert together > apart + 0.5


def test_partial_fourier_beats_bart(data):
    given, truth = clinic.case(data, "brain8-partial3")
    bart = clinic.peers(data)["brain8-partial3"]["bart_psnr"]
    assert score(jaxbcs.reconstruct(**given).image, truth) > bart + 0.8


@pytest.mark.parametrize(("acceleration", "noise"), [(2, 0.015), (5, 0.04)])
def test_a_fault_of_the_maps_is_not_magnified(data, acceleration, noise):
    """Smooth maps leave 15% of these two coils' signal unexplained. Fitting that costs 6 dB or more."""
    coils = sweep_cases.coil_images(data, "sous/meas382.mat", None)
    given, truth = (
        sweep_cases._sampled(coils, "lines", acceleration, noise, 205),
        np.linalg.norm(coils, axis=0),
    )
    result = jaxbcs.reconstruct(**given)
    assert score(result.image, truth) > score(result.zero_filled, truth)
