// Analysis: rows of W X for a panel of patches at a time, with one patch in each vector lane.
#pragma once

#include <cmath>

#include "patches.h"

namespace jaxbcs {

constexpr int kWide = 2;                // vectors across a panel
constexpr int kPanel = kWide * kLanes;  // patches in a panel

// Up to kPanel patches of one cluster, in rising order.
struct Panel {
  const Patch* patches;
  int filled, cluster;

  int Filled(int v) const { return std::clamp(filled - v * kLanes, 0, kLanes); }
  const Patch& At(int v, int lane) const { return patches[v * kLanes + lane]; }

  // Whether a vector's patches start at consecutive pixels, so that whole vectors can be read and written.
  bool Adjoins(int v) const { return Filled(v) == kLanes && At(v, kLanes - 1).origin - At(v, 0).origin == kLanes - 1; }
};

template <typename Use>
JAXBCS_INLINE void EachPanel(const std::vector<Patch>& patches, int cluster, Use use) {
  for (size_t first = 0; first < patches.size(); first += kPanel)
    use(Panel{&patches[first], int(std::min<size_t>(kPanel, patches.size() - first)), cluster});
}

template <typename Use>
JAXBCS_INLINE void EachPanel(const ByCluster& by_cluster, Use use) {
  for (size_t k = 0; k < by_cluster.size(); ++k) EachPanel(by_cluster[k], k, use);
}

// One number for each patch of a panel.
template <int Channels>
struct Values {
  Floats parts[Channels][kWide];

  JAXBCS_INLINE Floats Squared(int v) const {
    if constexpr (Channels == 2) return parts[0][v] * parts[0][v] + parts[1][v] * parts[1][v];
    return parts[0][v] * parts[0][v];
  }
};

// A complex product takes three real ones, not four: of the real parts, the imaginary parts and
// their sums. These are the planes.
template <int Channels>
constexpr int kPlanes = Channels == 2 ? 3 : 1;

// The rows of every W, as (cluster, row, pixel, plane).
template <int Channels>
class Filters {
 public:
  explicit Filters(const Patches& p) : n_(p.n) {
    for (int64_t i = 0; i < int64_t{p.clusters} * n_ * n_; ++i) Append(p.W[i * Channels], p.W[i * Channels + Channels - 1]);
  }

  void Append(float real, float imag) {
    if constexpr (Channels == 1) return planes_.push_back(real);
    const float sum = real + imag;  // the smaller part takes up its rounding, so that the planes agree exactly
    std::fabs(real) < std::fabs(imag) ? real = sum - imag : imag = sum - real;
    for (const float plane : {real, imag, sum}) planes_.push_back(plane);
  }

  const float* Row(int cluster, int r) const { return &planes_[(int64_t{cluster} * n_ + r) * n_ * kPlanes<Channels>]; }

 private:
  const int n_;
  std::vector<float> planes_;
};

template <size_t... Lane>
JAXBCS_INLINE Floats Gather(const float* from, const int64_t* origins, std::index_sequence<Lane...>) {
  return Floats{from[origins[Lane]]...};
}

// Sets x[i] to pixel i of a panel's patches. The lanes beyond them hold zeros.
template <int Channels>
void ReadPanel(const Patches& p, const float* image, const Panel& panel, Values<Channels>* x) {
  const int64_t *offsets = p.offsets.data(), pixels = p.pixels, n = p.n;
  for (int v = 0; v < kWide; ++v) {
    const auto each_pixel = [&](auto load) JAXBCS_LAMBDA {
      for (int64_t i = 0; i < n; ++i) {
        const float* from = image + offsets[i];
        JAXBCS_UNROLL for (int c = 0; c < Channels; ++c) x[i].parts[c][v] = load(from + c * pixels);
      }
    };
    if (panel.Adjoins(v)) {
      each_pixel([origin = panel.At(v, 0).origin](const float* from) JAXBCS_LAMBDA { return Load<Floats>(from + origin); });
      continue;
    }
    int64_t origins[kLanes] = {};
    Words present = {};
    for (int lane = 0; lane < panel.Filled(v); ++lane) origins[lane] = panel.At(v, lane).origin, present[lane] = ~0u;
    each_pixel([&](const float* from) JAXBCS_LAMBDA {
      return Floats(Words(Gather(from, origins, std::make_index_sequence<kLanes>())) & present);
    });
  }
}

template <int Channels>
class Analysis {
  static constexpr int kP = kPlanes<Channels>;

 public:
  static constexpr int kRows = std::min(kRegisters * 3 / 4 / kWide / kP, 6);  // whose sums fill the registers

  Analysis(const Patches& patches, const Filters<Channels>& filters) : p_(patches), filters_(filters) {}

  void Read(const Panel& panel) { ReadPanel(p_, p_.image, panel, x_); }

  // Returns the squared norm of each patch last read.
  JAXBCS_INLINE Values<1> Energy() const {
    Values<1> sums = {};
    for (int i = 0; i < p_.n; ++i)
      JAXBCS_UNROLL for (int v = 0; v < kWide; ++v) sums.parts[0][v] += x_[i].Squared(v);
    return sums;
  }

  // Sets z[k] to row rows[k] of W X, for the patches last read.
  template <int Rows = kRows>
  void Transform(int cluster, const int* rows, int count, Values<Channels>* z) const {
    for (; count >= Rows; count -= Rows, rows += Rows, z += Rows) {
      const float* w[Rows];
      JAXBCS_UNROLL for (int r = 0; r < Rows; ++r) w[r] = filters_.Row(cluster, rows[r]);
      Floats sums[kP][Rows][kWide] = {};
      for (int64_t i = 0, n = p_.n; i < n; ++i) {
        Floats left = {}, right = {};
        JAXBCS_UNROLL for (int plane = 0; plane < kP; ++plane) {
          const Floats* part = x_[i].parts[plane % 2];
          left = plane < 2 ? part[0] : left + part[0], right = plane < 2 ? part[1] : right + part[1];
          InRegisters(left, right);
          JAXBCS_UNROLL for (int r = 0; r < Rows; ++r) {
            sums[plane][r][0] += w[r][i * kP + plane] * left;
            sums[plane][r][1] += w[r][i * kP + plane] * right;
          }
        }
      }
      JAXBCS_UNROLL for (int r = 0; r < Rows; ++r) {
        JAXBCS_UNROLL for (int v = 0; v < kWide; ++v) {
          if constexpr (Channels == 2) {
            z[r].parts[0][v] = sums[0][r][v] - sums[1][r][v];
            z[r].parts[1][v] = sums[2][r][v] - sums[0][r][v] - sums[1][r][v];
          } else {
            z[r].parts[0][v] = sums[0][r][v];
          }
        }
      }
    }
    if constexpr (Rows > 1)
      if (count) Transform<Rows / 2>(cluster, rows, count, z);
  }

 private:
  const Patches& p_;
  const Filters<Channels>& filters_;
  Values<Channels> x_[kMaxPatch];
};

}  // namespace jaxbcs
