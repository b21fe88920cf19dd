// Eigenvectors of many small symmetric matrices, with one matrix in each lane.
#pragma once

#include "vectors.h"

namespace jaxbcs {

constexpr int kMaxEigen = 32;

// Householder's reflections make the matrix tridiagonal, and QL steps with explicit shifts diagonal.
class Eigen {
  static constexpr int kMostStepsPerValue = 8;
  static constexpr float kNegligible = 5e-8f, kUnderflow = 1e-30f;  // the trace is 1

 public:
  Floats matrix[kMaxEigen][kMaxEigen + 1];  // the odd width spreads a column over the cache
  Floats vectors[kMaxEigen][kMaxEigen + 1], values[kMaxEigen];

  // Uses up the lower triangle of `matrix`, of order m. The rows of `vectors` go with `values`.
  void Decompose(int m) {
    Floats trace = {};
    for (int i = 0; i < m; ++i) trace += Absolute(matrix[i][i]);
    const Floats unit = trace > kUnderflow ? trace : Floats{} + 1, scale = 1.0f / unit;  // so that no square overflows
    for (int i = 0; i < m; ++i)
      for (int j = 0; j <= i; ++j) matrix[i][j] *= scale, vectors[i][j] = vectors[j][i] = Floats{} + float(i == j);
    for (int k = 0; k + 2 < m; ++k) Reflect(m, k);
    for (int i = 0; i < m; ++i) values[i] = matrix[i][i], off_[i] = i + 1 < m ? matrix[i + 1][i] : Floats{};
    for (int step = 0; step < kMostStepsPerValue * m && Step(m); ++step) continue;
    for (int i = 0; i < m; ++i) values[i] *= unit;
  }

  // Decomposes up to kLanes whole matrices. The columns of `all_vectors` go with `all_values`.
  void Run(const float* matrices, int count, int m, float* all_vectors, float* all_values) {
    for (int i = 0; i < m; ++i)
      for (int j = 0; j <= i; ++j) matrix[i][j] = LoadEvery(matrices + i * m + j, m * m, count);
    Decompose(m);
    for (int lane = 0; lane < count; ++lane)
      for (int i = 0; i < m; ++i) {
        all_values[lane * m + i] = values[i][lane];
        for (int j = 0; j < m; ++j) all_vectors[(lane * m + i) * m + j] = vectors[j][i][lane];
      }
  }

 private:
  static JAXBCS_INLINE Floats Absolute(Floats v) { return v < 0 ? -v : v; }

  // Clears column k below its first entry under the diagonal.
  void Reflect(int m, int k) {
    Floats v[kMaxEigen], q[kMaxEigen], square = {}, along = {};
    for (int i = k + 1; i < m; ++i) v[i] = matrix[i][k], square += v[i] * v[i], q[i] = Floats{};
    const Floats norm = Root(square), head = v[k + 1] < 0 ? norm : -norm;
    const Floats beta = square > kUnderflow ? 1.0f / (square - head * v[k + 1]) : Floats{};
    matrix[k + 1][k] = head, v[k + 1] -= head;
    for (int i = k + 1; i < m; ++i) {
      Floats sum = matrix[i][i] * v[i];
      for (int j = k + 1; j < i; ++j) sum += matrix[i][j] * v[j], q[j] += matrix[i][j] * v[i];
      q[i] += sum;
    }
    for (int i = k + 1; i < m; ++i) q[i] *= beta, along += q[i] * v[i];
    for (int i = k + 1; i < m; ++i) q[i] -= 0.5f * beta * along * v[i];
    for (int i = k + 1; i < m; ++i)
      for (int j = k + 1; j <= i; ++j) matrix[i][j] -= v[i] * q[j] + q[i] * v[j];
    for (int j = 1; j < m; ++j) {
      Floats sum = {};
      for (int i = k + 1; i < m; ++i) sum += v[i] * vectors[i][j];
      sum *= beta;
      for (int i = k + 1; i < m; ++i) vectors[i][j] -= sum * v[i];
    }
  }

  // Each lane shifts by Wilkinson's rule, at its own first entry off the diagonal. False if none is left.
  bool Step(int m) {
    Floats upper = {}, lower = {}, coupling = {};
    int first = m;
    for (int i = m - 2; i >= 0; --i) {
      const auto open = Absolute(off_[i]) > kNegligible;
      off_[i] = open ? off_[i] : Floats{};
      upper = open ? values[i] : upper, lower = open ? values[i + 1] : lower, coupling = open ? off_[i] : coupling;
      if (Union(Words(open))) first = i;
    }
    if (first == m) return false;
    const Floats half = 0.5f * (lower - upper), radius = Root(half * half + coupling * coupling) + kUnderflow;
    const Floats shift = upper - coupling * coupling / (half < 0 ? half - radius : half + radius);
    Floats p = values[m - 1] - shift, c = Floats{} + 1, s = {};
    for (int i = m - 2; i >= first; --i) {
      const Floats e = off_[i], d = values[i] - shift, g = c * e, h = c * p, square = p * p + e * e;
      const auto turns = square > kUnderflow;
      const Floats r = Root(square);
      off_[i + 1] = s * r;
      s = turns ? e / r : Floats{}, c = turns ? p / r : Floats{} + 1;
      p = c * d - s * g;
      values[i + 1] = h + s * (c * g + s * d) + shift;
      for (int k = 0; k < m; ++k) {
        const Floats a = vectors[i][k], b = vectors[i + 1][k];
        vectors[i][k] = c * a - s * b, vectors[i + 1][k] = s * a + c * b;
      }
    }
    off_[first] = s * p, values[first] = c * p + shift;
    return true;
  }

  Floats off_[kMaxEigen];  // off_[i] joins rows i and i + 1
};

}  // namespace jaxbcs
