// What every loop shares: portable vectors and the division of work.
#pragma once

#include <algorithm>
#include <cmath>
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

JAXBCS_INLINE Floats Root(Floats v) {
  for (int lane = 0; lane < kLanes; ++lane) v[lane] = std::sqrt(v[lane]);
  return v;
}

// Exchanges a square of vectors' rows for its columns.
template <size_t... Lane>
JAXBCS_INLINE void Transpose(Floats (&tile)[kLanes], std::index_sequence<Lane...>) {
  JAXBCS_UNROLL for (int round = 1; round < kLanes; round *= 2) {
    Floats zipped[kLanes];
    JAXBCS_UNROLL for (int i = 0; i < kLanes / 2; ++i) {
      zipped[2 * i] = Shuffle<(Lane / 2 + Lane % 2 * kLanes)...>(tile[i], tile[i + kLanes / 2]);
      zipped[2 * i + 1] = Shuffle<((kLanes + Lane) / 2 + Lane % 2 * kLanes)...>(tile[i], tile[i + kLanes / 2]);
    }
    JAXBCS_UNROLL for (int i = 0; i < kLanes; ++i) tile[i] = zipped[i];
  }
}

// Returns numbers that lie `step` apart, of which only `count` may be read.
JAXBCS_INLINE Floats LoadEvery(const float* from, int64_t step, int64_t count) {
  if (step == 0) return *from - Floats{};
  if (step == 1 && count >= kLanes) return Load<Floats>(from);
  float some[kLanes] = {};
  for (int lane = 0; lane < std::min<int64_t>(count, kLanes); ++lane) some[lane] = from[lane * step];
  return Load<Floats>(some);
}

// A complex number in each lane.
struct Complexes {
  Floats re, im;
};

JAXBCS_INLINE Complexes operator+(Complexes a, Complexes b) { return {a.re + b.re, a.im + b.im}; }
JAXBCS_INLINE Complexes operator-(Complexes a, Complexes b) { return {a.re - b.re, a.im - b.im}; }
JAXBCS_INLINE Complexes operator*(Complexes a, Complexes b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
JAXBCS_INLINE Complexes operator*(Complexes a, Floats b) { return {a.re * b, a.im * b}; }
JAXBCS_INLINE Complexes operator*(Complexes a, float b) { return {a.re * b, a.im * b}; }
JAXBCS_INLINE Complexes Conjugate(Complexes a) { return {a.re, -a.im}; }

template <size_t... Lane>
JAXBCS_INLINE Complexes Unzip(const float* from, std::index_sequence<Lane...>) {
  const Floats a = Load<Floats>(from), b = Load<Floats>(from + kLanes);
  return {Shuffle<2 * Lane...>(a, b), Shuffle<(2 * Lane + 1)...>(a, b)};
}

template <size_t... Lane>
JAXBCS_INLINE void Zip(float* to, Complexes z, std::index_sequence<Lane...>) {
  Store(to, Shuffle<(Lane / 2 + Lane % 2 * kLanes)...>(z.re, z.im));
  Store(to + kLanes, Shuffle<((kLanes + Lane) / 2 + Lane % 2 * kLanes)...>(z.re, z.im));
}

// These two meet complex numbers as XLA stores them, of which only `count` are left.
JAXBCS_INLINE Complexes LoadPairs(const float* from, int64_t count) {
  if (count >= kLanes) return Unzip(from, kEachLane);
  float some[2 * kLanes] = {};
  std::memcpy(some, from, 2 * count * sizeof(float));
  return Unzip(some, kEachLane);
}

JAXBCS_INLINE void StorePairs(float* to, Complexes z, int64_t count) {
  if (count >= kLanes) return Zip(to, z, kEachLane);
  float some[2 * kLanes];
  Zip(some, z, kEachLane);
  std::memcpy(to, some, 2 * count * sizeof(float));
}

constexpr int64_t DivideUp(int64_t a, int64_t b) { return (a + b - 1) / b; }

// Calls task(0) ... task(count - 1), in any order and on any threads. Every loop splits its work
// by the problem alone and adds up in a fixed order, so no result depends on the thread count.
using Parallel = std::function<void(int64_t count, const std::function<void(int64_t)>& task)>;

}  // namespace jaxbcs
