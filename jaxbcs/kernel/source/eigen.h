// Eigenvectors of many small symmetric matrices, by Jacobi's rotations, with one matrix in each lane.
#pragma once

#include <cmath>

#include "vectors.h"

namespace jaxbcs {

constexpr int kMaxEigen = 32;

class Jacobi {
  static constexpr int kMostSweeps = 12;

 public:
  // Decomposes up to kLanes matrices of order m. The columns of `vectors` go with `values`.
  void Run(const float* matrices, int count, int m, float* vectors, float* values) {
    Floats trace = {};
    for (int i = 0; i < m; ++i) {
      for (int j = 0; j < m; ++j) {
        for (int lane = 0; lane < kLanes; ++lane) a_[i][j][lane] = matrices[(std::min(lane, count - 1) * m + i) * m + j];
        u_[i][j] = Floats{} + float(i == j);
      }
      trace += a_[i][i] < 0 ? -a_[i][i] : a_[i][i];
    }
    const Floats unit = trace > 1e-30f ? trace : Floats{} + 1;  // so that no square overflows
    for (int i = 0; i < m; ++i)
      for (int j = 0; j < m; ++j) a_[i][j] /= unit;
    for (int sweep = 0; sweep < kMostSweeps && !IsDiagonal(m); ++sweep)
      for (int gap = 1; gap < m; ++gap)
        for (int first = 0; first < 2; ++first)  // neighbours in this order are independent, and overlap
          for (int p = first; p + gap < m; p += 2) Rotate(m, p, p + gap);
    for (int lane = 0; lane < count; ++lane)
      for (int i = 0; i < m; ++i) {
        values[lane * m + i] = a_[i][i][lane] * unit[lane];
        for (int j = 0; j < m; ++j) vectors[(lane * m + i) * m + j] = u_[j][i][lane];
      }
  }

 private:
  static Floats Root(Floats v) {
    for (int lane = 0; lane < kLanes; ++lane) v[lane] = std::sqrt(v[lane]);
    return v;
  }

  bool IsDiagonal(int m) const {
    Floats off = {};
    for (int i = 0; i < m; ++i)
      for (int j = 0; j < i; ++j) off += a_[i][j] * a_[i][j];
    for (int lane = 0; lane < kLanes; ++lane)
      if (off[lane] > 1e-14f) return false;
    return true;
  }

  // Zeroes a[p][q].
  JAXBCS_INLINE void Rotate(int m, int p, int q) {
    const Floats off = a_[p][q], half = 0.5f * (a_[q][q] - a_[p][p]), radius = Root(half * half + off * off) + 1e-18f;
    const Floats t = off / (half < 0 ? half - radius : half + radius), c = 1.0f / Root(1.0f + t * t), s = t * c;
    const Floats first = a_[p][p] - t * off, second = a_[q][q] + t * off;
    for (int k = 0; k < m; ++k) {
      const Floats ap = a_[p][k], aq = a_[q][k], up = u_[p][k], uq = u_[q][k];
      a_[p][k] = a_[k][p] = c * ap - s * aq;
      a_[q][k] = a_[k][q] = s * ap + c * aq;
      u_[p][k] = c * up - s * uq;
      u_[q][k] = s * up + c * uq;
    }
    a_[p][p] = first, a_[q][q] = second, a_[p][q] = a_[q][p] = Floats{};
  }

  Floats a_[kMaxEigen][kMaxEigen + 1], u_[kMaxEigen][kMaxEigen + 1];  // the odd width spreads a column over the cache
};

}  // namespace jaxbcs
