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

template <int Lanes, typename T = float>
struct VectorOf {
  typedef T type __attribute__((vector_size(Lanes * sizeof(T))));
};
template <int Lanes, typename T = float>
using Vector = typename VectorOf<Lanes, T>::type;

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

// Returns the vector whose lane i is lane i ^ Flip of v.
template <int Flip, typename V, size_t... Lane>
JAXBCS_INLINE V Swap(V v, std::index_sequence<Lane...>) {
#if defined(__clang__)
  return __builtin_shufflevector(v, v, (Lane ^ Flip)...);
#else
  return __builtin_shuffle(v, Vector<sizeof...(Lane), int>{int(Lane ^ Flip)...});
#endif
}
template <int Flip, typename V>
JAXBCS_INLINE V Swap(V v) {
  return Swap<Flip>(v, std::make_index_sequence<sizeof v / sizeof(float)>());
}

// Returns in each lane the sum of all lanes a multiple of Step away.
template <int Step, typename V>
JAXBCS_INLINE V Spread(V v) {
  if constexpr (Step * sizeof(float) < sizeof v) return Spread<2 * Step>(v + Swap<Step>(v));
  return v;
}

constexpr int64_t DivideUp(int64_t a, int64_t b) { return (a + b - 1) / b; }

// Calls task(0) ... task(count - 1), in any order and on any threads. Every loop splits its work
// by the problem alone and adds up in a fixed order, so no result depends on the thread count.
using Parallel = std::function<void(int64_t count, const std::function<void(int64_t)>& task)>;

// The patches of an image, and the transform that each takes. Offsets count floats.
struct Patches {
  const float* image;     // extended so that no patch wraps, with slack after each row
  const float* W;         // (clusters, n, n)
  const int32_t* labels;  // one per patch, or null
  int channels;           // floats per number: 1 if real, 2 if complex
  int clusters;
  int n = 1, words, row_length;  // pixels in a patch, words of its support, pixels in one of its rows
  int64_t count = 1, floats;     // patches, and floats in the image
  std::vector<int64_t> positions, steps;  // per axis: how many patches, and how far apart
  std::vector<int64_t> offsets{0};        // of a patch's pixels from its origin

  void Arrange(int axes, const int64_t* shape, const int64_t* along, const int64_t* patch, const int64_t* stride) {
    positions.assign(along, along + axes);
    steps.resize(axes);
    floats = channels;
    for (int axis = axes - 1; axis >= 0; floats *= shape[axis--]) {
      steps[axis] = stride[axis] * floats;
      for (int k = 1; k < patch[axis]; ++k)
        for (int i = 0; i < n; ++i) offsets.push_back(offsets[i] + k * floats);
      n *= patch[axis];
      count *= along[axis];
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

  // Calls visit(j, origin) for the patches of one chunk.
  template <typename Visit>
  JAXBCS_INLINE void Walk(int64_t chunk, int64_t length, Visit visit) const {
    const int64_t end = std::min(count, (chunk + 1) * length), row = positions.back(), step = steps.back();
    for (int64_t j = chunk * length; j < end;) {
      const int64_t row_end = std::min(end, (j / row + 1) * row);
      for (int64_t origin = Origin(j); j < row_end; ++j, origin += step) visit(j, origin);
    }
  }
};

}  // namespace jaxbcs
