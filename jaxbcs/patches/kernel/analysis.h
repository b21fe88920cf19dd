// Analysis: |W X|^2 for a panel of patches at a time, with one patch in each vector lane.
#pragma once

#include "patches.h"

namespace jaxbcs {

using Floats = Vector<kLanes>;
using Words = Vector<kLanes, uint32_t>;

constexpr int kWide = 2;                // vectors across a panel
constexpr int kPanel = kWide * kLanes;  // patches in a panel

struct Patch {
  int64_t index, origin;
};

// A complex product takes three real ones, not four: of the real parts, the imaginary parts and
// their sums. These are the planes.
template <int Channels>
class Analysis {
  static constexpr int kPlanes = Channels == 2 ? 3 : 1;
  static constexpr int kRows = kRegisters * 3 / 4 / kWide / kPlanes;  // whose sums fill the registers

 public:
  // W, in the order in which Transform reads it: (cluster, block of rows, pixel, plane, row).
  static std::vector<float> Weights(const Patches& p) {
    std::vector<float> weights;
    for (int k = 0; k < p.clusters; ++k)
      for (int block = 0; block < p.n; block += kRows)
        for (int i = 0; i < p.n; ++i)
          for (int plane = 0; plane < kPlanes; ++plane)
            for (int r = block; r < block + kRows; ++r) {
              const float* w = p.W + ((int64_t{k} * p.n + std::min(r, p.n - 1)) * p.n + i) * Channels;
              weights.push_back(plane < 2 ? w[plane] : w[0] + w[1]);
            }
    return weights;
  }

  Analysis(const Patches& patches, const std::vector<float>& weights) : p_(patches), weights_(weights) {}

  // Takes in `filled` patches, in rising order. The lanes beyond them hold zeros.
  void Read(const Patch* patches, int filled) {
    for (int v = 0; v < kWide; ++v, patches += kLanes, filled -= kLanes) {
      if (filled >= kLanes && patches[kLanes - 1].origin - patches[0].origin == (kLanes - 1) * Channels) {
        const float* first = p_.image + patches[0].origin;  // neighbours: whole vectors can be read
        ReadLanes(v, [&](int lane, int64_t offset) { return first[offset + lane * Channels]; });
      } else {
        const float* starts[kLanes];
        for (int lane = 0; lane < kLanes; ++lane) starts[lane] = p_.image + (lane < filled ? patches[lane].origin : 0);
        ReadLanes(v, [&](int lane, int64_t offset) { return starts[lane][offset]; });
        for (int lane = std::max(filled, 0); lane < kLanes; ++lane)
          for (int i = 0; i < p_.n; ++i)
            for (int plane = 0; plane < kPlanes; ++plane) panel_[i][plane][v][lane] = 0;
      }
    }
  }

  // Fills `magnitudes` for the patches last read.
  void Transform(int cluster) {
    const int n = p_.n;
    const float* w = weights_.data() + cluster * (weights_.size() / p_.clusters);
    for (int block = 0; block < n; block += kRows) {
      Floats sums[kPlanes][kRows][kWide] = {};
      for (int i = 0; i < n; ++i) {
        JAXBCS_UNROLL for (int plane = 0; plane < kPlanes; ++plane) {
          Floats left = panel_[i][plane][0], right = panel_[i][plane][1];
#if defined(__x86_64__)
          asm("" : "+v"(left), "+v"(right));  // or GCC loads them again for every row
#endif
          JAXBCS_UNROLL for (int r = 0; r < kRows; ++r, ++w) {
            sums[plane][r][0] += *w * left;
            sums[plane][r][1] += *w * right;
          }
        }
      }
      JAXBCS_UNROLL for (int r = 0; r < kRows; ++r) {
        JAXBCS_UNROLL for (int v = 0; v < kWide; ++v) {
          if constexpr (Channels == 2) {
            const Floats real = sums[0][r][v] - sums[1][r][v], imag = sums[2][r][v] - sums[0][r][v] - sums[1][r][v];
            magnitudes[block + r][v] = real * real + imag * imag;
          } else {
            magnitudes[block + r][v] = sums[0][r][v] * sums[0][r][v];
          }
        }
      }
    }
  }

  // Transforms each patch by its own W, and calls use(patches, filled) on each panel.
  template <typename Use>
  void Each(const std::vector<std::vector<Patch>>& by_cluster, Use use) {
    for (size_t k = 0; k < by_cluster.size(); ++k)
      for (size_t first = 0; first < by_cluster[k].size(); first += kPanel) {
        const int filled = std::min<size_t>(kPanel, by_cluster[k].size() - first);
        Read(&by_cluster[k][first], filled);
        Transform(k);
        use(&by_cluster[k][first], filled);
      }
  }

  Floats magnitudes[kMaxPatch + kRows][kWide];

 private:
  template <typename At>
  JAXBCS_INLINE void ReadLanes(int v, At at) {
    for (int i = 0; i < p_.n; ++i) {
      const int64_t offset = p_.offsets[i];
      float parts[Channels][kLanes];
      for (int lane = 0; lane < kLanes; ++lane)
        for (int c = 0; c < Channels; ++c) parts[c][lane] = at(lane, offset + c);
      for (int c = 0; c < Channels; ++c) panel_[i][c][v] = Load<Floats>(parts[c]);
      if constexpr (Channels == 2) panel_[i][2][v] = panel_[i][0][v] + panel_[i][1][v];
    }
  }

  const Patches& p_;
  const std::vector<float>& weights_;
  Floats panel_[kMaxPatch][kPlanes][kWide];
};

}  // namespace jaxbcs
