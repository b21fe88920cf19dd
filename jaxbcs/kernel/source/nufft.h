// The non-uniform FFT of operators/_nufft.py, which says what it computes.
#pragma once

#include <deque>

#include "block.h"

namespace jaxbcs {

class Nufft {
  static constexpr int kAxes = 3, kWidth = 7, kTaps = 8;  // WIDTHS["float32"], and a vector that holds it
  static constexpr float kSharpness = 2.3f;
  typedef float Taps __attribute__((vector_size(4 * kTaps)));
  typedef int32_t Integers __attribute__((vector_size(4 * kTaps)));

 public:
  // Along an axis where the grid is no finer than the image, the positions are whole numbers.
  // `corrections` holds the factors of each axis in turn, and `toeplitz` is the shape of that spectrum.
  Nufft(int axes, const int64_t* shape, const int64_t* grid, const int64_t* toeplitz, const float* corrections, int64_t samples)
      : axes_(axes), samples_(samples) {
    for (int i = 0; i < axes; corrections += shape[i++]) {
      const int slot = Block::kAxes - axes + i;
      sizes_[slot] = shape[i], grid_[slot] = grid[i], toeplitz_[slot] = toeplitz[i], corrections_[slot] = corrections;
      transforms_[slot] = &plans_.emplace_back(shape[i], grid[i], shape[i] / 2);
    }
  }

  int64_t entries() const { return Block::Product(grid_); }

  void Forward(const float* x, const float* positions, float* y, const Parallel& parallel) const {
    Block block(sizes_, transforms_, parallel, kTaps);
    EachPixel(block, [&](int64_t at, int64_t pixel, int64_t left, Floats factor) {
      block.Put(at, LoadPairs(x + 2 * pixel, left) * factor);
    });
    block.Forward();
    Interpolate(block, positions, y, parallel);
  }

  void Adjoint(const float* y, const float* positions, float* x, const Parallel& parallel) const {
    Block block(sizes_, transforms_, parallel, kTaps);
    Spread(block, positions, y);
    block.Backward();
    EachPixel(block, [&](int64_t at, int64_t pixel, int64_t left, Floats factor) {
      StorePairs(x + 2 * pixel, block.Get(at) * factor, left);
    });
  }

  // To the grid and back, with no FFT.
  void Blur(const float* y, const float* positions, float* blurred, const Parallel& parallel) const {
    Block block(sizes_, transforms_, parallel, kTaps);
    Spread(block, positions, y);
    Interpolate(block, positions, blurred, parallel);
  }

  // The spectrum of A^H diag(weights) A. Its point spread function is found a quadrant at a time.
  void Toeplitz(const float* weights, const float* positions, float* spectrum, const Parallel& parallel) const {
    std::deque<Transform> plans;
    Block::Transforms transforms{};
    for (int axis = Block::kAxes - axes_; axis < Block::kAxes; ++axis) transforms[axis] = &plans.emplace_back(toeplitz_[axis], toeplitz_[axis], 0);
    Block psf(toeplitz_, transforms, parallel);
    EachBlock(parallel, 1 << axes_, entries(), [&](int64_t behind, const Parallel& inside) {
      Block::Index shifts{}, corner{};
      for (int axis = Block::kAxes - axes_; axis < Block::kAxes; ++axis, behind /= 2) {
        if (behind % 2 && grid_[axis] == sizes_[axis]) return;  // along a whole axis, the function is periodic
        shifts[axis] = sizes_[axis] / 2 - behind % 2 * sizes_[axis], corner[axis] = behind % 2 * (toeplitz_[axis] - sizes_[axis]);
      }
      std::vector<float> quadrant(2 * Block::Product(sizes_));
      Adjoint(Shifted(weights, positions, shifts).data(), positions, quadrant.data(), inside);
      const float* from = quadrant.data();
      for (int64_t z = corner[1]; z < corner[1] + sizes_[1]; ++z)
        for (int64_t y = corner[2]; y < corner[2] + sizes_[2]; ++y)
          for (int64_t x = 0, at = (z * psf.step(1) + y * psf.step(2)) * kLanes + corner[3]; x < sizes_[3]; ++x, ++at)
            psf.Real()[at] = *from++, psf.Imaginary()[at] = *from++;
    });
    psf.Forward();
    const float scale = 1 / std::sqrt(double(Block::Product(sizes_)));
    psf.EachRow(true, [&](const Block::Index& row, int64_t at) {
      float* to = spectrum + 2 * (row[1] * toeplitz_[2] + row[2]) * toeplitz_[3];
      for (int64_t i = 0; i < toeplitz_[3]; i += kLanes) StorePairs(to + 2 * i, psf.Get(at++) * scale, toeplitz_[3] - i);
    });
  }

 private:
  // Returns the samples whose adjoint is that of y, shifted by so many pixels.
  std::vector<float> Shifted(const float* y, const float* positions, const Block::Index& shifts) const {
    std::vector<float> shifted(2 * samples_);
    for (int64_t j = 0; j < samples_; ++j) {
      double turns = 0;
      for (int axis = Block::kAxes - axes_; axis < Block::kAxes; ++axis) turns += double(*positions++) * shifts[axis] / sizes_[axis];
      const float angle = 2 * std::acos(-1.0) * (turns - std::nearbyint(turns)), c = std::cos(angle), s = std::sin(angle);
      shifted[2 * j] = c * y[2 * j] - s * y[2 * j + 1], shifted[2 * j + 1] = s * y[2 * j] + c * y[2 * j + 1];
    }
    return shifted;
  }

  // The grid points under one sample's kernel.
  struct Window {
    Taps weights[kAxes];
    int first[kAxes], width[kAxes];
  };

  template <typename Visit>
  void EachPixel(Block& block, Visit visit) const {
    const int64_t width = sizes_[3];
    block.EachRow(false, [&](const Block::Index& row, int64_t at) {
      const float factor = corrections_[1][row[1]] * corrections_[2][row[2]];
      const int64_t first = (row[1] * sizes_[2] + row[2]) * width;
      for (int64_t i = 0; i < width; i += kLanes)
        visit(at++, first + i, width - i, factor * LoadEvery(corrections_[3] + i, 1, width - i));
    });
  }

  void Interpolate(Block& block, const float* positions, float* y, const Parallel& parallel) const {
    constexpr int64_t kChunk = 4096;
    EachOverhang(block, [](float& inside, float& beyond) { beyond = inside; });
    const float *re = block.Real(), *im = block.Imaginary();
    parallel(DivideUp(samples_, kChunk), [&](int64_t chunk) {
      EachWindow(positions, chunk * kChunk, std::min(samples_, (chunk + 1) * kChunk), [&](int64_t j, const Window& window) {
        Taps real = {}, imaginary = {};
        EachRow(block, window, [&](int64_t at, float weight) JAXBCS_LAMBDA {
          real += weight * Load<Taps>(re + at), imaginary += weight * Load<Taps>(im + at);
        });
        y[2 * j] = Total(real * window.weights[2]), y[2 * j + 1] = Total(imaginary * window.weights[2]);
      });
    });
  }

  void Spread(Block& block, const float* positions, const float* y) const {
    float *re = block.Real(), *im = block.Imaginary();
    EachWindow(positions, 0, samples_, [&](int64_t j, const Window& window) {
      const Taps real = y[2 * j] * window.weights[2], imaginary = y[2 * j + 1] * window.weights[2];
      EachRow(block, window, [&](int64_t at, float weight) JAXBCS_LAMBDA {
        Store(re + at, Load<Taps>(re + at) + weight * real), Store(im + at, Load<Taps>(im + at) + weight * imaginary);
      });
    });
    EachOverhang(block, [](float& inside, float& beyond) { inside += beyond; });
  }

  // A window may run over a row's end, into spare entries that stand for the row's start.
  template <typename Visit>
  void EachOverhang(Block& block, Visit visit) const {
    const int width = grid_[3];
    block.EachRow(true, [&](const Block::Index&, int64_t at) {
      for (float* row : {block.Real() + at * kLanes, block.Imaginary() + at * kLanes})
        for (int i = 0; i < kTaps; ++i) visit(row[i < width ? i : i % width], row[width + i]);
    });
  }

  template <typename Visit>
  JAXBCS_INLINE void EachRow(const Block& block, const Window& window, Visit visit) const {
    const int depth = grid_[1], height = grid_[2];
    const int64_t plane = block.step(1) * kLanes, row = block.step(2) * kLanes;
    for (int i = 0, z = window.first[0]; i < window.width[0]; ++i, z = z + 1 == depth ? 0 : z + 1)
      for (int k = 0, y = window.first[1]; k < window.width[1]; ++k, y = y + 1 == height ? 0 : y + 1)
        visit(z * plane + y * row + window.first[2], window.weights[0][i] * window.weights[1][k]);
  }

  // Windows are found in batches, so that their long chains of arithmetic overlap.
  template <typename Visit>
  void EachWindow(const float* positions, int64_t first, int64_t end, Visit visit) const {
    constexpr int kBatch = 32;
    Window windows[kBatch];
    for (; first < end; first += kBatch) {
      const int count = std::min<int64_t>(kBatch, end - first);
      FindWindows(positions + first * axes_, count, windows);
      for (int j = 0; j < count; ++j) visit(first + j, windows[j]);
    }
  }

  void FindWindows(const float* positions, int count, Window* windows) const {
    for (int axis = 0; axis < kAxes; ++axis) {
      const int column = axis - (kAxes - axes_), length = grid_[axis + 1];
      const bool whole = length == sizes_[axis + 1];
      for (int j = 0; j < count; ++j) {
        const float position = column < 0 ? 0 : positions[j * axes_ + column];
        const float first = whole ? std::nearbyint(position) : std::ceil(2 * position - 0.5f * kWidth);
        int wrapped = std::abs(first) < 1e9f ? int(first) : 0;  // a NaN must not lead off the grid
        if (wrapped < -length || wrapped >= length) wrapped %= length;
        windows[j].first[axis] = wrapped < 0 ? wrapped + length : wrapped;
        windows[j].width[axis] = whole ? 1 : kWidth;
        windows[j].weights[axis] = whole ? Taps{1} : Kernel(first - 2 * position);
      }
    }
  }

  static JAXBCS_INLINE Taps Kernel(float first_offset) {
    const Taps offsets = (first_offset + Taps{0, 1, 2, 3, 4, 5, 6, 0}) * (2.0f / kWidth), squares = offsets * offsets;
    Taps root = 1.0f - squares;
    root = root < 1e-6f ? Taps{} + 1e-6f : root;
    for (int i = 0; i < kTaps; ++i) root[i] = std::sqrt(root[i]);
    return Exponential(-kSharpness * kWidth * squares / (1.0f + root)) * Taps{1, 1, 1, 1, 1, 1, 1, 0};
  }

  // For -80 < t <= 0: a power of two, times Taylor's series for the rest.
  static JAXBCS_INLINE Taps Exponential(Taps t) {
    const Integers power = __builtin_convertvector(t * 1.442695041f - 0.5f, Integers);
    const Taps rest = t - __builtin_convertvector(power, Taps) * 0.6931471806f;
    Taps series = Taps{} + 1.0f / 720;
    JAXBCS_UNROLL for (const float term : {1.0f / 120, 1.0f / 24, 1.0f / 6, 0.5f, 1.0f, 1.0f}) series = series * rest + term;
    return series * Taps((power + 127) << 23);
  }

  static JAXBCS_INLINE float Total(Taps v) { return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + v[3]); }

  static constexpr float kOne = 1;

  int axes_;
  int64_t samples_;
  std::deque<Transform> plans_;
  Block::Transforms transforms_{};
  Block::Index sizes_{1, 1, 1, 1}, grid_{1, 1, 1, 1}, toeplitz_{1, 1, 1, 1};
  const float* corrections_[Block::kAxes] = {&kOne, &kOne, &kOne, &kOne};
};

}  // namespace jaxbcs
