// The patch geometry.
#pragma once

#include "vectors.h"

namespace jaxbcs {

constexpr int kMaxPatch = 256;
constexpr int64_t kChunk = 4096;  // patches in a task

struct Patch {
  int32_t index, origin;  // neither exceeds the number of coefficients
};
using ByCluster = std::vector<std::vector<Patch>>;

// An image as XLA stores it, and its canvas: the real parts, then any imaginary parts, extended so that no patch wraps.
class Canvas {
 public:
  Canvas(int axes, const int64_t* shape, const int64_t* span, int channels)
      : channels_(channels), width_(shape[axes - 1]), span_(span[axes - 1]), rows_{0} {
    entries_ = width_ * channels;
    for (int axis = axes - 2; axis >= 0; entries_ *= shape[axis--])
      for (int64_t k = 1, rows = rows_.size(); k < span[axis]; ++k)
        for (int64_t row = 0; row < rows; ++row) rows_.push_back(rows_[row] + k % shape[axis] * entries_);
  }

  int64_t size() const { return channels_ * rows_.size() * span_; }

  const float* Wrap(const Parallel& parallel, const float* image, float* canvas) const {
    const int64_t parts = DivideUp(size(), 1 << 17);
    parallel(parts, [&](int64_t part) {
      Each(part, parts, [=](int64_t in_image, int64_t in_canvas) { canvas[in_canvas] = image[in_image]; });
    });
    return canvas;
  }

  // The adjoint of `Wrap`.
  void Fold(const float* canvas, float* image) const {
    std::fill_n(image, entries_, 0.0f);
    Each(0, 1, [=](int64_t in_image, int64_t in_canvas) { image[in_image] += canvas[in_canvas]; });
  }

 private:
  template <typename Use>
  void Each(int64_t part, int64_t parts, Use use) const {
    const int64_t rows = rows_.size();
    for (int64_t row = rows * part / parts; row < rows * (part + 1) / parts; ++row)
      for (int c = 0; c < channels_; ++c)
        for (int64_t first = 0; first < span_; first += width_) {
          const int64_t from = rows_[row] + c, to = (c * rows + row) * span_ + first, count = std::min(width_, span_ - first);
          JAXBCS_UNROLL for (int64_t i = 0; i < count; ++i) use(from + i * channels_, to + i);
        }
  }

  const int64_t channels_, width_, span_;
  int64_t entries_;            // numbers in the image
  std::vector<int64_t> rows_;  // where in the image each row of the canvas begins
};

// The patches of an image, and the transform that each takes.
struct Patches {
  const float* image;     // its canvas
  const float* W;         // (clusters, n, n), real or complex as the image is
  const int32_t* labels;  // one per patch, or null
  float* spare;           // room for a second canvas, in the loops that need one
  const Canvas* canvas;
  int channels;           // 1 if real, 2 if complex
  int clusters;
  int n = 1, words, row_length;   // pixels in a patch, words of its support, pixels in one of its rows
  int64_t count = 1, pixels = 1;  // patches, and pixels in the extended image
  int64_t reach = 0;              // patches whose indices differ by more than this share no pixel
  bool at_every_pixel = true;
  std::vector<int64_t> positions, steps;  // per axis: how many patches, and how far apart
  std::vector<int64_t> shape, tiles;      // per axis: pixels, and a patch's extent if patches do not overlap, else 1
  std::vector<int64_t> offsets{0};        // of a patch's pixels from its origin

  void Arrange(int axes, const int64_t* sizes, const int64_t* along, const int64_t* patch, const int64_t* stride) {
    positions.assign(along, along + axes);
    shape.assign(sizes, sizes + axes);
    steps.resize(axes), tiles.resize(axes);
    for (int axis = axes - 1; axis >= 0; pixels *= shape[axis--]) {
      steps[axis] = stride[axis] * pixels;
      tiles[axis] = stride[axis] == patch[axis] ? patch[axis] : 1;
      for (int k = 1; k < patch[axis]; ++k)
        for (int i = 0; i < n; ++i) offsets.push_back(offsets[i] + k * pixels);
      n *= patch[axis];
      reach += (patch[axis] - 1) / stride[axis] * count;
      count *= along[axis];
      at_every_pixel &= stride[axis] == 1;
    }
    words = DivideUp(n, 32);
    row_length = patch[axes - 1];
  }

  int64_t Origin(int64_t j) const {
    int64_t origin = 0;
    for (int axis = positions.size() - 1; axis >= 0; j /= positions[axis--]) origin += j % positions[axis] * steps[axis];
    return origin;
  }

  int Label(int64_t j) const { return labels ? std::clamp(labels[j], 0, clusters - 1) : 0; }

  // Returns the patches of one chunk, in order.
  std::vector<Patch> Chunk(int64_t chunk, int64_t length) const {
    const int64_t first = chunk * length, end = std::clamp(count, first, first + length);
    const int64_t row = positions.back(), step = steps.back();
    std::vector<Patch> patches(end - first);
    for (int64_t j = first; j < end;) {
      const int64_t row_end = std::min(end, (j / row + 1) * row);
      for (int64_t origin = Origin(j); j < row_end; ++j, origin += step)
        patches[j - first] = {int32_t(j), int32_t(origin)};
    }
    return patches;
  }

  // Chunks are longer than a patch's vectors reach, so that every second one can be added to an image at once.
  void EachChunkApart(const Parallel& parallel, const std::function<void(const std::vector<Patch>&)>& add) const {
    const int64_t length = DivideUp(reach + kLanes, 2048) * 2048, chunks = DivideUp(count, length);
    for (int parity = 0; parity < 2; ++parity)
      parallel((chunks + 1 - parity) / 2, [&](int64_t pair) { add(Chunk(2 * pair + parity, length)); });
  }

  ByCluster Split(std::vector<Patch> patches) const {
    ByCluster by_cluster(clusters);
    if (!labels) by_cluster[0].swap(patches);
    for (const Patch& patch : patches) by_cluster[Label(patch.index)].push_back(patch);
    return by_cluster;
  }
};

}  // namespace jaxbcs
