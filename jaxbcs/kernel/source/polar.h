// The unitary factor of a square matrix, by Newton's iteration X <- (mu X + (mu X)^-H) / 2, in double precision.
// The scaling mu is Byers and Xu's (2008), from bounds on the singular values.
#pragma once

#include <complex>
#include <numeric>
#include <random>

#include "vectors.h"

namespace jaxbcs {

typedef double Doubles __attribute__((vector_size(sizeof(Floats))));

template <int Channels>
class Polar {
  using Matrix = std::vector<Doubles>;  // a row's real parts, then its imaginary parts

  static constexpr int kWidth = kLanes / 2;
  static constexpr double kNoise = 1e-10;  // of the norm: far below a float's rounding, it completes a singular matrix
  static constexpr double kTolerance = 1e-7;

 public:
  explicit Polar(int n) : n_(n), vectors_(DivideUp(n, kWidth)) {}

  void Run(const float* matrix, float* factor) const {
    Matrix x(n_ * Channels * vectors_), inverse;
    Each([&](int i, int j, int c) { At(x, i, j, c) = matrix[(i * n_ + j) * Channels + c]; });
    const double noise = kNoise * (Norm(x) ? Norm(x) : 1);
    std::minstd_rand random;
    Each([&](int i, int j, int c) { At(x, i, j, c) += c ? 0 : noise * (double(random()) / random.max() - 0.5); });
    double least = 0, most = Norm(x);
    do {
      const std::vector<int> columns = Invert(inverse = x);
      least = least ? 1 : 1 / Norm(inverse);
      const double mu = 1 / std::sqrt(least * most), own = mu / 2, other = 0.5 / mu;
      Each([&](int i, int j, int c) {
        At(x, i, j, c) = own * At(x, i, j, c) + (c ? -other : other) * At(inverse, j, columns[i], c);
      });
      most = own * most + other / most;
    } while (most > 1 + kTolerance);
    Each([&](int i, int j, int c) { factor[(i * n_ + j) * Channels + c] = At(x, i, j, c); });
  }

 private:
  Doubles* Row(Matrix& m, int i) const { return &m[i * Channels * vectors_]; }
  double& At(Matrix& m, int i, int j, int c) const { return reinterpret_cast<double*>(Row(m, i) + c * vectors_)[j]; }

  template <typename Use>
  JAXBCS_INLINE void Each(Use use) const {
    for (int i = 0; i < n_; ++i)
      for (int c = 0; c < Channels; ++c)
        for (int j = 0; j < n_; ++j) use(i, j, c);
  }

  double Norm(Matrix& m) const {
    Doubles squares = {};
    for (const Doubles v : m) squares += v * v;
    for (int lane = 1; lane < kWidth; ++lane) squares[0] += squares[lane];
    return std::sqrt(squares[0]);
  }

  // Adds a multiple of one row to another.
  JAXBCS_INLINE void Add(std::complex<double> factor, const Doubles* from, Doubles* to) const {
    const double real = factor.real(), imag = factor.imag();
    for (int v = 0, count = vectors_; v < count; ++v) {
      const Doubles a = from[v], b = from[(Channels - 1) * count + v];
      to[v] = Channels == 2 ? to[v] + real * a - imag * b : to[v] + real * a;
      if constexpr (Channels == 2) to[count + v] = to[count + v] + real * b + imag * a;
    }
  }

  // Gauss-Jordan elimination in place, exchanging rows. Returns where each column of the inverse then lies.
  std::vector<int> Invert(Matrix& m) const {
    std::vector<int> rows(n_), columns(n_);
    std::iota(rows.begin(), rows.end(), 0);
    std::vector<std::complex<double>> column(n_);
    Matrix pivots(Channels * vectors_);
    for (int k = 0; k < n_; ++k) {
      int best = k;
      double largest = 0;
      for (int i = 0; i < n_; ++i) {
        column[i] = {std::exchange(At(m, i, k, 0), 0), Channels == 2 ? std::exchange(At(m, i, k, 1), 0) : 0};
        if (i >= k && std::norm(column[i]) > largest) largest = std::norm(column[i]), best = i;
      }
      std::swap_ranges(Row(m, k), Row(m, k) + pivots.size(), Row(m, best));
      std::swap(column[k], column[best]), std::swap(rows[k], rows[best]);
      columns[rows[k]] = k, At(m, k, k, 0) = 1;
      std::fill(pivots.begin(), pivots.end(), Doubles{});
      Add(std::conj(column[k]) / largest, Row(m, k), Row(pivots, 0));
      for (int i = 0; i < n_; ++i) Add(-column[i], Row(pivots, 0), Row(m, i));
      std::copy_n(Row(pivots, 0), pivots.size(), Row(m, k));
    }
    return columns;
  }

  const int n_, vectors_;  // vectors in the real part of a row
};

}  // namespace jaxbcs
