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

  // Whether the patches start at consecutive pixels, so that whole vectors can be read and written.
  bool Adjoins() const { return filled == kPanel && patches[kPanel - 1].origin - patches[0].origin == kPanel - 1; }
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

// Where a panel's pixels lie.
struct Pixels {
  const float* first;
  const int64_t* offsets;
  int64_t channel;

  JAXBCS_INLINE Floats At(int64_t i, int c, int v) const {
    return Load<Floats>(first + offsets[i] + c * channel + v * kLanes);
  }
};

// Finds panels in an image: in place if their patches adjoin, and else in a copy whose spare lanes hold zeros.
template <int Channels>
class Reader {
 public:
  Reader(const Patches& patches, const float* image) : p_(patches), image_(image) {
    for (int i = 0; i < p_.n; ++i) offsets_[i] = i * Channels * kPanel;
  }

  Pixels Read(const Panel& panel) {
    if (panel.Adjoins()) return {image_ + panel.patches[0].origin, p_.offsets.data(), p_.pixels};
    for (int v = 0; v < kWide; ++v) Copy(panel, v);
    return {reinterpret_cast<const float*>(copy_), offsets_, kPanel};
  }

 private:
  void Copy(const Panel& panel, int v) {
    const int64_t *offsets = p_.offsets.data(), pixels = p_.pixels, n = p_.n;
    const auto each_pixel = [&, image = image_](auto load) JAXBCS_LAMBDA {
      for (int64_t i = 0; i < n; ++i) {
        const float* from = image + offsets[i];
        JAXBCS_UNROLL for (int c = 0; c < Channels; ++c) copy_[i].parts[c][v] = load(from + c * pixels);
      }
    };
    if (panel.Adjoins(v))
      return each_pixel([origin = panel.At(v, 0).origin](const float* from) JAXBCS_LAMBDA {
        return Load<Floats>(from + origin);
      });
    int64_t origins[kLanes] = {};
    Words present = {};
    for (int lane = 0; lane < panel.Filled(v); ++lane) origins[lane] = panel.At(v, lane).origin, present[lane] = ~0u;
    each_pixel([&](const float* from) JAXBCS_LAMBDA {
      return Floats(Words(Gather(from, origins, kEachLane)) & present);
    });
  }

  const Patches& p_;
  const float* image_;
  int64_t offsets_[kMaxPatch];
  Values<Channels> copy_[kMaxPatch];
};

template <int Channels>
class Analysis {
  static constexpr int kP = kPlanes<Channels>;

 public:
  static constexpr int kRows = std::min(kRegisters * 3 / 4 / kWide / kP, 6);  // whose sums fill the registers

  Analysis(const Patches& patches, const Filters<Channels>& filters)
      : p_(patches), filters_(filters), reader_(patches, patches.image) {}

  void Read(const Panel& panel) { x_ = reader_.Read(panel); }

  // Returns the squared norm of each patch last read.
  JAXBCS_INLINE Values<1> Energy() const {
    Floats squares[Channels][kWide] = {};
    for (int i = 0; i < p_.n; ++i)
      JAXBCS_UNROLL for (int c = 0; c < Channels; ++c) {
        JAXBCS_UNROLL for (int v = 0; v < kWide; ++v) squares[c][v] += x_.At(i, c, v) * x_.At(i, c, v);
      }
    Values<1> sums = {};
    JAXBCS_UNROLL for (int c = 0; c < Channels; ++c)
      sums.parts[0][0] += squares[c][0], sums.parts[0][1] += squares[c][1];
    return sums;
  }

  // Sets z[k] to row rows[k] of W X, for the patches last read.
  template <int Rows = kRows>
  void Transform(int cluster, const int* rows, int count, Values<Channels>* z) const {
    const Pixels x = x_;
    for (; count >= Rows; count -= Rows, rows += Rows, z += Rows) {
      const float* w[Rows];
      JAXBCS_UNROLL for (int r = 0; r < Rows; ++r) w[r] = filters_.Row(cluster, rows[r]);
      Floats sums[kP][Rows][kWide] = {};
      for (int64_t i = 0, n = p_.n; i < n; ++i) {
        Floats left = {}, right = {};
        const float* pixel = x.first + x.offsets[i];
        JAXBCS_UNROLL for (int plane = 0; plane < kP; ++plane) {
          if (kRegisters < 32 && plane == 2) asm("" : "+r"(pixel));  // to read it again, not to hold it
          const float* part = pixel + plane % 2 * x.channel;
          left = plane < 2 ? Load<Floats>(part) : left + Load<Floats>(part);
          right = plane < 2 ? Load<Floats>(part + kLanes) : right + Load<Floats>(part + kLanes);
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
  Reader<Channels> reader_;
  Pixels x_;
};

}  // namespace jaxbcs
