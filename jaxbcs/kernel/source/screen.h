// Most rows of W X hold nothing that reaches the threshold. A screen proves that, without computing them.
//
// If W^H W + u u^H <= c I, the rows of a patch x still to come hold at most c |x|^2, less |u^H x|^2, less
// what the rows so far held. Once that is below the threshold, all that is needed of them is their
// total over the image, and ||W X||^2 follows from the image's autocorrelation.
#pragma once

#include <numeric>

#include "analysis.h"
#include "gram.h"

namespace jaxbcs {

template <int Channels>
class Screen {
 public:
  // The discarded energy is then a difference. It must be this share of the total, to be accurate.
  static constexpr double kLeastShare = 2e-4;

  float ceiling = 0;      // c, with room for rounding; or 0 if there is no screen
  double total = 0;       // ||W X||^2
  std::vector<int> rows;  // n, which stands for u, then the rows of W by falling energy

  // Appends u^H to the filters, as row n.
  Screen(const Patches& p, const Parallel& parallel, Filters<Channels>& filters) : n_(p.n), count_(p.count) {
    const bool pays = p.n >= 16 && p.count >= 256 * p.n && p.positions.back() >= 4 * kLanes;
    if (!pays || !p.at_every_pixel || p.clusters > 1) return;
    Matrix W(n_ * n_), slack(n_ * n_);
    for (int at = 0; at < n_ * n_; ++at) {
      const float* w = filters.Row(0, 0) + at * kPlanes<Channels>;
      W[at] = {w[0], Channels == 2 ? w[1] : 0};
    }
    for (int r = 0; r < n_; ++r)
      for (int a = 0; a < n_; ++a)
        for (int b = 0; b < n_; ++b) slack[a * n_ + b] -= std::conj(W[r * n_ + a]) * W[r * n_ + b];
    double c = 1 + 1e-5;  // a learned W has no singular value much above 1
    while (!IsPositive(slack, c))
      if ((c += 3 * (c - 1)) > 1.2) return;
    ceiling = c + 1e-5;

    // This u makes the bound exact for a flat patch.
    Matrix u(n_, c);
    for (int at = 0; at < n_ * n_; ++at) u[at % n_] += slack[at];
    const double norm = std::sqrt(std::accumulate(u.begin(), u.end(), Complex()).real());
    for (const Complex entry : u) filters.Append(entry.real() / norm, entry.imag() / norm);

    const Matrix gram = Gram<Channels>(p, parallel);
    std::vector<double> energy(n_);
    for (int r = 0; r < n_; total += energy[r++])
      for (int a = 0; a < n_; ++a) {
        const Complex* w = &W[r * n_];
        energy[r] += (std::inner_product(w, w + n_, &gram[a * n_], Complex()) * std::conj(w[a])).real();
      }
    rows.resize(n_ + 1, n_);
    std::iota(rows.begin() + 1, rows.end(), 0);
    if (std::isfinite(total))
      std::stable_sort(rows.begin() + 1, rows.end(), [&](int r, int q) { return energy[r] > energy[q]; });
  }

  // Whether to use it at this squared threshold: not where squares underflow, or little will be discarded.
  bool Serves(float floor) const { return ceiling && floor > 1e-25f && floor * count_ > kLeastShare * total; }

 private:
  // Whether matrix + shift I is positive definite, by Cholesky's elimination.
  bool IsPositive(Matrix matrix, double shift) const {
    for (int k = 0; k < n_; ++k) {
      const double pivot = matrix[k * n_ + k].real() + shift;
      if (!(pivot > 0)) return false;
      for (int a = k + 1; a < n_; ++a) {
        const Complex factor = std::conj(matrix[k * n_ + a]) / pivot;
        for (int b = a; b < n_; ++b) matrix[a * n_ + b] -= factor * matrix[k * n_ + b];
      }
    }
    return true;
  }

  const int n_;
  const double count_;
};

}  // namespace jaxbcs
