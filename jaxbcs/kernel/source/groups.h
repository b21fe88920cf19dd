// The low-rank fits of priors/low_rank.py and priors/shrinkage.py, with one group of patches in each lane.
#pragma once

#include <memory>

#include "eigen.h"
#include "patches.h"

namespace jaxbcs {

struct Groups {
  const float* canvas;  // real, or real and imaginary parts in turn
  int64_t pixels, count;
  int channels, members, n;
  const int32_t *starts, *offsets;  // (count, members) on the canvas, and of a patch's n pixels from its start
  const float* weights;             // (count, members)
  float eta;

  // Threads fit a round of groups, which one thread then adds up in order.
  void Fit(const Parallel& parallel, float* sums, int32_t* ranks, float* errors, float* penalties) const {
    constexpr int64_t kRound = 1024;
    const int64_t size = members * n;
    const std::unique_ptr<Floats[]> fits(new Floats[DivideUp(std::min(kRound, count), kLanes) * channels * size]);
    std::fill_n(sums, pixels * channels, 0.0f);
    std::fill_n(ranks, count, 0), std::fill_n(errors, count, 0.0f), std::fill_n(penalties, count, 0.0f);
    for (int64_t round = 0; round < count; round += kRound) {
      const int64_t tasks = DivideUp(std::min(kRound, count - round), kLanes) * channels;
      parallel(tasks / channels, [&](int64_t task) {
        const int64_t first = round + task * kLanes;
        for (int part = 0; part < channels; ++part) {
          Floats* patches = &fits[(task * channels + part) * size];
          std::fill_n(patches, size, Floats{});
          EachPixel(first, part, patches, [&](float& entry, int64_t pixel) JAXBCS_LAMBDA { entry = canvas[pixel]; });
          Shrink(first, patches, ranks + first, errors + first, penalties + first);
        }
      });
      for (int64_t task = 0; task < tasks; ++task)
        EachPixel(round + task / channels * kLanes, task % channels, &fits[task * size],
                  [&](float& entry, int64_t pixel) JAXBCS_LAMBDA { sums[pixel] += entry; });
    }
  }

 private:
  int Filled(int64_t first) const { return std::min<int64_t>(kLanes, count - first); }

  template <typename Visit>
  JAXBCS_INLINE void EachPixel(int64_t first, int part, Floats* patches, Visit visit) const {
    for (int member = 0; member < members; ++member)
      for (int lane = 0; lane < Filled(first); ++lane) {
        const int64_t start = std::clamp<int64_t>(starts[(first + lane) * members + member], 0, pixels - 1 - offsets[n - 1]);
        float* entries = reinterpret_cast<float*>(patches + member * n) + lane;
        for (int i = 0; i < n; ++i) visit(entries[i * kLanes], (start + offsets[i]) * channels + part);
      }
  }

  // Replaces the patches by their fits times their weights.
  void Shrink(int64_t first, Floats* patches, int32_t* ranks, float* errors, float* penalties) const {
    const int m = members, filled = Filled(first);
    Floats weight[kMaxEigen], root[kMaxEigen], mean[kMaxPatch], total = {};
    for (int k = 0; k < m; ++k) {
      weight[k] = LoadEvery(weights + first * m + k, m, filled);
      root[k] = Root(weight[k]), total += weight[k];
    }
    const Floats share = total > 0 ? 1.0f / total : Floats{}, power = eta * eta * total / float(m);
    const Floats unit = power < kLeastUnit ? Floats{} + kLeastUnit : power, per_unit = 1.0f / unit;
    for (int i = 0; i < n; ++i) {
      Floats sum = {};
      for (int k = 0; k < m; ++k) sum += weight[k] * patches[k * n + i];
      mean[i] = sum * share;
      for (int k = 0; k < m; ++k) patches[k * n + i] = root[k] * (patches[k * n + i] - mean[i]);
    }

    Eigen eigen;
    Floats square = {};
    for (int k = 0; k < m; ++k)
      for (int j = 0; j <= k; ++j) {
        const Floats entry = eigen.matrix[k][j] = Dot(patches + k * n, patches + j * n, n) * per_unit;
        square += (j == k ? 1.0f : 2.0f) * entry * entry;
      }
    const bool flat = !Union(Words(square > 1));  // no eigenvalue exceeds the matrix's norm
    if (!flat) eigen.Decompose(m);

    Floats filter[kMaxEigen][kMaxEigen + 1], error = {};
    for (int k = 0; k < m; ++k) std::fill_n(filter[k], m, Floats{});
    for (int k = 0; k < m; ++k) {
      const Floats value = flat ? eigen.matrix[k][k] : eigen.values[k];
      const auto kept = value > 1;
      const Floats gain = kept ? 0.5f + 0.5f * Root(kept ? 1.0f - 1.0f / value : Floats{}) : Floats{};
      error += value * (1.0f - gain) * (1.0f - gain);
      if (!Union(Words(kept))) continue;
      for (int lane = 0; lane < filled; ++lane)
        if (kept[lane]) ++ranks[lane], penalties[lane] += unit[lane] * (0.75f + std::log(4 * gain[lane] * gain[lane] * value[lane]) / 4);
      for (int a = 0; a < m; ++a) {
        const Floats scaled = root[a] * gain * eigen.vectors[k][a];
        for (int b = 0; b < m; ++b) filter[a][b] += scaled * eigen.vectors[k][b];
      }
    }
    for (int lane = 0; lane < filled; ++lane) errors[lane] += unit[lane] * error[lane];

    for (int i = 0; i < n; ++i) {
      Floats column[kMaxEigen];
      for (int k = 0; k < m; ++k) column[k] = patches[k * n + i];
      for (int k = 0; k < m; ++k) patches[k * n + i] = weight[k] * mean[i] + (flat ? Floats{} : Dot(filter[k], column, m));
    }
  }

  static JAXBCS_INLINE Floats Dot(const Floats* a, const Floats* b, int length) {
    Floats sums[4] = {};
    int i = 0;
    for (; i + 4 <= length; i += 4)
      JAXBCS_UNROLL for (int k = 0; k < 4; ++k) sums[k] += a[i + k] * b[i + k];
    for (; i < length; ++i) sums[0] += a[i] * b[i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }

  static constexpr float kLeastUnit = 3.2927e-10f;  // the fourth root of the least normal number
};

}  // namespace jaxbcs
