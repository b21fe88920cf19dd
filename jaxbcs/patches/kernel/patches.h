// What every loop shares: the patch geometry, portable vectors and the division of work.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <functional>
#include <utility>
#include <vector>

namespace jaxbcs {

#if defined(__AVX512F__)
constexpr int kLanes = 16, kRegisters = 32;
#elif defined(__AVX__)
constexpr int kLanes = 8, kRegisters = 16;
#elif defined(__aarch64__)
constexpr int kLanes = 4, kRegisters = 32;
#else
constexpr int kLanes = 4, kRegisters = 16;
#endif

constexpr int kMaxPatch = 256;

typedef float Floats __attribute__((vector_size(4 * kLanes)));
typedef uint32_t Words __attribute__((vector_size(4 * kLanes)));

#define JAXBCS_INLINE inline __attribute__((always_inline))
#define JAXBCS_LAMBDA __attribute__((always_inline))
#define JAXBCS_UNROLL _Pragma("GCC unroll 16")

template <typename V>
JAXBCS_INLINE V Load(const void* from) {
  V v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

template <typename V>
JAXBCS_INLINE void Store(void* to, V v) {
  std::memcpy(to, &v, sizeof v);
}

// Keeps GCC from loading these again for every product that they are in.
JAXBCS_INLINE void InRegisters(Floats& a, Floats& b) {
#if defined(__x86_64__)
  asm("" : "+v"(a), "+v"(b));
#endif
}

// Returns these lanes of a, counting on into b.
template <size_t... Lane, typename V>
JAXBCS_INLINE V Shuffle(V a, V b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, Lane...);
#else
  return __builtin_shuffle(a, b, Words{uint32_t(Lane)...});
#endif
}

constexpr auto kEachLane = std::make_index_sequence<kLanes>();

// Combines all lanes into one, by halves.
template <int Step = kLanes / 2, typename V, typename Combine, size_t... Lane>
JAXBCS_INLINE auto Reduce(V v, Combine combine, std::index_sequence<Lane...> lanes) {
  v = combine(v, Shuffle<(Lane ^ Step)...>(v, v));
  if constexpr (Step > 1) return Reduce<Step / 2>(v, combine, lanes);
  return v[0];
}

JAXBCS_INLINE float Sum(Floats v) { return Reduce(v, std::plus(), kEachLane); }
JAXBCS_INLINE uint32_t Union(Words v) { return Reduce(v, std::bit_or(), kEachLane); }

// Returns a bit for each lane in which a comparison holds.
template <size_t... Lane>
JAXBCS_INLINE uint32_t Lanes(Words holds, std::index_sequence<Lane...>) {
  return Union(holds & Words{1u << Lane...});
}

constexpr int64_t DivideUp(int64_t a, int64_t b) { return (a + b - 1) / b; }

// Calls task(0) ... task(count - 1), in any order and on any threads. Every loop splits its work
// by the problem alone and adds up in a fixed order, so no result depends on the thread count.
using Parallel = std::function<void(int64_t count, const std::function<void(int64_t)>& task)>;

struct Patch {
  int32_t index, origin;  // neither exceeds the number of coefficients
};
using ByCluster = std::vector<std::vector<Patch>>;

// The patches of an image, and the transform that each takes.
struct Patches {
  const float* image;     // the real parts, then any imaginary parts, extended so that no patch wraps
  const float* W;         // (clusters, n, n), real or complex as the image is
  const int32_t* labels;  // one per patch, or null
  int channels;           // 1 if real, 2 if complex
  int clusters;
  int n = 1, words, row_length;   // pixels in a patch, words of its support, pixels in one of its rows
  int64_t count = 1, pixels = 1;  // patches, and pixels in the extended image
  bool at_every_pixel = true;
  std::vector<int64_t> positions, steps;  // per axis: how many patches, and how far apart
  std::vector<int64_t> offsets{0};        // of a patch's pixels from its origin

  void Arrange(int axes, const int64_t* shape, const int64_t* along, const int64_t* patch, const int64_t* stride) {
    positions.assign(along, along + axes);
    steps.resize(axes);
    for (int axis = axes - 1; axis >= 0; pixels *= shape[axis--]) {
      steps[axis] = stride[axis] * pixels;
      for (int k = 1; k < patch[axis]; ++k)
        for (int i = 0; i < n; ++i) offsets.push_back(offsets[i] + k * pixels);
      n *= patch[axis];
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

  ByCluster Split(std::vector<Patch> patches) const {
    ByCluster by_cluster(clusters);
    if (!labels) by_cluster[0].swap(patches);
    for (const Patch& patch : patches) by_cluster[Label(patch.index)].push_back(patch);
    return by_cluster;
  }
};

}  // namespace jaxbcs
