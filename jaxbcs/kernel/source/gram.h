// X X^H, for a patch at every pixel. The image wraps, so an entry depends only on the lag between two pixels.
#pragma once

#include <complex>
#include <map>
#include <numeric>

#include "patches.h"

namespace jaxbcs {

using Complex = std::complex<double>;
using Matrix = std::vector<Complex>;

constexpr int kLags = 5;  // whose sums fill the registers

// A pixel of the patch, and those with which it is correlated in one go.
struct Lags {
  int64_t from, to[kLags];
};

// Adds each lag's sum of conj(x[from]) x[to] along one line of the image.
template <int Channels>
void AddLags(const Patches& p, const float* line, const Lags& lags, Complex* sums) {
  const int64_t length = p.positions.back(), imag = Channels == 2 ? p.pixels : 0;
  Floats ramp, reals[kLags] = {}, imags[kLags] = {};
  for (int lane = 0; lane < kLanes; ++lane) ramp[lane] = lane;
  const auto add = [&](const float* x, auto trim) JAXBCS_LAMBDA {
    const Floats a = trim(Load<Floats>(x + lags.from)), b = trim(Load<Floats>(x + imag + lags.from));
    JAXBCS_UNROLL for (int k = 0; k < kLags; ++k) {
      Floats c = Load<Floats>(x + lags.to[k]), d = Load<Floats>(x + imag + lags.to[k]);
      InRegisters(c, d);
      reals[k] += a * c;
      if constexpr (Channels == 2) reals[k] += b * d, imags[k] += a * d, imags[k] -= b * c;
    }
  };
  for (int64_t at = 0; at + kLanes <= length; at += kLanes) add(line + at, [](Floats v) { return v; });
  if (const float left = length % kLanes)
    add(line + length - kLanes, [&](Floats v) { return ramp < kLanes - left ? Floats{} : v; });
  JAXBCS_UNROLL for (int k = 0; k < kLags; ++k) sums[k] += Complex(Sum(reals[k]), Sum(imags[k]));
}

// Lag zero is nearly all of ||W X||^2, so it gets double precision.
inline double SumOfSquares(const float* x, int64_t length) {
  double sums[8] = {};
  int64_t at = 0;
  for (; at + 8 <= length; at += 8) {
    JAXBCS_UNROLL for (int k = 0; k < 8; ++k) sums[k] += double(x[at + k]) * x[at + k];
  }
  for (; at < length; ++at) sums[0] += double(x[at]) * x[at];
  return std::accumulate(sums, sums + 8, 0.0);
}

// Returns sum_j conj(x_j[a]) x_j[b] at [a, b]. The image's lines must be at least a vector long.
template <int Channels>
Matrix Gram(const Patches& p, const Parallel& parallel) {
  const int n = p.n;
  std::vector<Lags> groups;
  std::map<int64_t, int> places;  // of each lag's sum
  for (int a = 0; a < n; ++a)
    for (int b = a + 1, k = 0; b < n; ++b) {
      if (places.count(p.offsets[b] - p.offsets[a])) continue;
      if (k % kLags == 0) groups.push_back({p.offsets[a]});
      places[p.offsets[b] - p.offsets[a]] = (groups.size() - 1) * kLags + k % kLags;
      groups.back().to[k++ % kLags] = p.offsets[b];
    }
  places[0] = groups.size() * kLags;

  const int64_t length = p.positions.back(), lines = p.count / length, parts = std::min<int64_t>(lines, 16);
  std::vector<Matrix> shares(parts, Matrix(places[0] + 1));
  parallel(parts, [&](int64_t part) {
    for (int64_t line = part * lines / parts; line < (part + 1) * lines / parts; ++line) {
      const float* x = p.image + p.Origin(line * length);
      for (size_t g = 0; g < groups.size(); ++g) AddLags<Channels>(p, x, groups[g], &shares[part][g * kLags]);
      for (int c = 0; c < Channels; ++c) shares[part].back() += SumOfSquares(x + c * p.pixels, length);
    }
  });

  Matrix gram(n * n);
  for (int a = 0; a < n; ++a)
    for (int b = a; b < n; ++b) {
      const int place = places[p.offsets[b] - p.offsets[a]];
      for (const Matrix& share : shares) gram[a * n + b] += share[place];
      gram[b * n + a] = std::conj(gram[a * n + b]);
    }
  return gram;
}

}  // namespace jaxbcs
