"""Building and choosing the native kernel. test_loops.py has its answers."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxbcs
from jaxbcs.kernel import build
from jaxbcs.patches import native
from tests.solver.cases import phantom, undersampled

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")


def python(*arguments, **environment):
    environment = {
        name: value for name, value in os.environ.items() if name != "JAXBCS_BACKEND"
    } | environment
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def native_tests(**environment):
    files = [
        "tests/patches/test_loops.py",
        "tests/patches/test_groups.py",
        "tests/patches/test_kernel.py::test_native_eigenvectors",
        "tests/solver/test_spectra.py",
        "tests/operators/test_convolve.py::test_native_convolution",
        "tests/operators/test_noncartesian.py::test_native_transforms_of_any_shape",
    ]
    output = python(
        "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", "native", *files, **environment
    ).stdout
    assert "passed" in output and "skipped" not in output


@pytest.mark.parametrize(("count", "order"), [(37, 16), (1, 1), (5, 7), (3, 32)])
def test_native_eigenvectors(count, order):
    assert build.load() is None
    factors = np.random.default_rng(0).standard_normal((count, order, order // 2 + 1), np.float32)
    matrices = (
        factors @ factors.mT * np.float32(10.0) ** np.linspace(-15, 15, count, dtype="f")[:, None, None]
    )
    matrices[count // 2 + 1 :: 9] = 0
    U, values = map(np.asarray, native.eigh(jax.numpy.asarray(matrices)))
    size = abs(matrices).max((1, 2), keepdims=True)
    assert (abs((U * values[:, None]) @ U.mT - matrices) <= 2e-5 * size).all()
    np.testing.assert_allclose(U @ U.mT, np.broadcast_to(np.eye(order), U.shape), atol=1e-5)


@pytest.mark.parametrize(
    "alg", [jaxbcs.A1(0.2), jaxbcs.Union(0.05, clusters=2), jaxbcs.NonLocal(0.3)], ids=type
)
def test_whole_solves_agree_on_both_paths(alg, monkeypatch, quick_compile):
    kspace, mask = undersampled(phantom((33, 29)), noise=0.05)
    images = []
    for backend in ("xla", "auto"):
        monkeypatch.setenv("JAXBCS_BACKEND", backend)
        jax.clear_caches()
        program = jax.jit(lambda y: jaxbcs.solve(alg, jaxbcs.Fourier(mask), y, 1)[0].x).lower(kspace)
        assert ("jaxbcs_" in program.as_text()) == (backend == "auto")
        images.append(program.compile()(kspace))
    assert jaxbcs.psnr(*images) > 55


def test_under_address_sanitizer(tmp_path):
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    if not Path(libraries[0]).is_absolute():
        pytest.skip("needs libasan")
    flags = "-Og -fsanitize=address" + " -march=native" * (platform.machine() == "x86_64")
    native_tests(
        CXX="g++",
        JAXBCS_CXXFLAGS=flags,
        JAXBCS_CACHE=str(tmp_path),
        LD_PRELOAD=" ".join(libraries),
        ASAN_OPTIONS="detect_leaks=0",
    )


@pytest.mark.parametrize("flags", ["-march=x86-64", "-mavx2 -mfma"])
def test_on_narrower_vectors(flags, tmp_path):
    if "avx2" not in build.processor():
        pytest.skip("needs an x86 CPU with AVX2")
    native_tests(JAXBCS_CXXFLAGS=f"-O1 {flags}", JAXBCS_CACHE=str(tmp_path))


@pytest.mark.skipif(not shutil.which("aarch64-linux-gnu-g++"), reason="needs aarch64-linux-gnu-g++")
def test_it_builds_for_arm(tmp_path):
    source, output = build.SOURCE / "kernel.cc", tmp_path / "kernel.so"
    flags = [*build.FLAGS, "-O0", "-I", jax.ffi.include_dir()]
    subprocess.run(["aarch64-linux-gnu-g++", *flags, source, "-o", output], check=True)
    assert output.read_bytes()[18] == 183  # ELF's number for AArch64


def test_without_a_compiler_it_runs_on_xla_and_says_so_once(tmp_path):
    script = (
        "import jaxbcs, numpy as np\n"
        "for _ in range(2):\n"
        "    result = jaxbcs.reconstruct(np.ones((8, 8)), preset='paper', iterations=1, patch=2)\n"
        "print(result.settings['backend'])"
    )
    done = python("-c", script, PATH=str(tmp_path), CXX="", JAXBCS_CACHE=str(tmp_path))
    assert done.stdout.startswith("xla") and done.stderr.count("no C++ compiler") == 1


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The folder of libraries, for a kernel of one line, which builds at once."""
    (tmp_path / "source").mkdir()
    (tmp_path / "source/kernel.cc").write_text(
        'extern "C" __attribute__((visibility("default"))) int f() { return 7; }'
    )
    monkeypatch.setattr(build, "SOURCE", tmp_path / "source")
    monkeypatch.setenv("JAXBCS_CACHE", str(tmp_path))
    monkeypatch.setenv("CXX", "g++")
    return tmp_path / "kernel"


def built():
    library = build._open()
    assert library.f() == 7
    return Path(library._name)


def test_the_cache_is_private_and_keyed_by_cpu_jaxlib_and_compiler(cache, monkeypatch):
    first = built()
    made = first.stat().st_ino
    assert built().stat().st_ino == made and cache.stat().st_mode & 0o077 == 0
    monkeypatch.setattr(build, "processor", lambda: "flags: another")
    built()
    monkeypatch.setattr(build.jaxlib, "__version__", "9.9")
    built()
    for version in (1, 2):  # upgraded in place
        compiler = cache.with_name("compiler")
        compiler.write_text(f'#!/bin/sh\n[ "$1" = --version ] && echo {version} || exec g++ "$@"')
        compiler.chmod(0o700)
        monkeypatch.setenv("CXX", str(compiler))
        built()
    assert len(list(cache.iterdir())) == 5
    cache.chmod(0o777)
    assert cache not in built().parents


def test_a_cached_kernel_needs_no_compiler(cache, monkeypatch):
    first = built()
    monkeypatch.setenv("PATH", "")
    assert built() == first


def test_a_damaged_kernel_is_built_again(cache):
    whole = (library := built()).read_bytes()
    library.unlink()  # this process has it mapped
    library.write_bytes(whole[: len(whole) // 2])
    assert built().read_bytes() == whole


def test_a_read_only_cache_does_not_lose_the_kernel(cache, monkeypatch):
    def refusing(path, *mode, make=os.mkdir):  # root would ignore the folder's mode
        if Path(path).parent == cache:
            raise PermissionError(path)
        make(path, *mode)

    monkeypatch.setattr(os, "mkdir", refusing)
    assert cache not in built().parents


def test_threads_follow_the_cores_given(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "6")
    for quota, cores in (("max 100000", 6), ("250000 100000", 3)):
        monkeypatch.setattr(build, "system_file", lambda _, quota=quota: quota)
        assert build.available_cores() == cores
