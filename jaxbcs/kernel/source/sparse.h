// Synthesis and cross products for one transform, over the rows of B in which a panel has non-zeros.
// Those are computed afresh from the coded image, which costs less than storing them would.
#pragma once

#include "support.h"

namespace jaxbcs {

template <int Channels>
class Sparse {
  // The rows that a panel uses, and their entries.
  struct Codes {
    int count, rows[kMaxPatch];
    Values<Channels> b[kMaxPatch];
  };

  struct Sums {
    Floats parts[Channels];
  };

 public:
  Sparse(const Patches& patches, const Parallel& parallel, const uint32_t* support)
      : p_(patches), parallel_(parallel), support_(support), filters_(patches) {}

  void Synthesize(float* image) const {
    std::fill_n(image, Channels * p_.pixels, 0.0f);
    p_.EachChunkApart(parallel_, [&](const std::vector<Patch>& patches) {
      Analysis<Channels> analysis(p_, filters_);
      Codes codes;
      EachPanel(patches, 0, [&](const Panel& panel) {
        if (Decode(panel, analysis, codes)) Paste(panel, codes, image);
      });
    });
  }

  void Cross(const float* image, float* result) const {
    const int n = p_.n;
    std::vector<std::vector<float>> shares(std::clamp<int64_t>(p_.count / 8192, 2, 128));
    const int64_t length = DivideUp(p_.count, shares.size() * kPanel) * kPanel;
    parallel_(shares.size(), [&](int64_t part) {
      Analysis<Channels> analysis(p_, filters_);
      Codes codes;
      Reader<Channels> reader(p_, image);
      std::vector<std::vector<Sums>> by_row(n);
      EachPanel(p_.Chunk(part, length), 0, [&](const Panel& panel) {
        if (!Decode(panel, analysis, codes)) return;
        const Pixels x = reader.Read(panel);
        for (int k = 0; k < codes.count; ++k) {
          by_row[codes.rows[k]].resize(n);
          Correlate(x, codes.b[k], by_row[codes.rows[k]].data());
        }
      });
      shares[part].resize(n * n * Channels);
      for (int r = 0; r < n; ++r)
        for (size_t i = 0; i < by_row[r].size(); ++i)
          for (int c = 0; c < Channels; ++c) shares[part][(i * n + r) * Channels + c] = Sum(by_row[r][i].parts[c]);
    });
    std::vector<double> total(n * n * Channels);
    for (const auto& share : shares)
      for (size_t at = 0; at < total.size(); ++at) total[at] += share[at];
    std::copy(total.begin(), total.end(), result);
  }

 private:
  // Computes a panel's part of B, and returns whether it has any non-zeros.
  bool Decode(const Panel& panel, Analysis<Channels>& analysis, Codes& codes) const {
    Flags flags;
    ReadFlags(support_, panel, p_.words, flags, kEachLane);
    int count = 0;
    for (int word = 0; word < p_.words; ++word) {
      uint32_t used = Union(flags[word][0] | flags[word][1]);
      for (; used; used &= used - 1) codes.rows[count++] = std::min<int>(32 * word + __builtin_ctz(used), p_.n - 1);
    }
    if (!(codes.count = count)) return false;
    analysis.Read(panel);
    analysis.Transform(panel.cluster, codes.rows, count, codes.b);
    for (int k = 0; k < count; ++k)
      for (int v = 0; v < kWide; ++v) {
        const Words kept = flags[codes.rows[k] / 32][v] & 1u << codes.rows[k] % 32;
        for (auto& part : codes.b[k].parts) part[v] = kept == 0 ? Floats{} : part[v];
      }
    return true;
  }

  // Returns pixel i of W^H B.
  JAXBCS_INLINE Values<Channels> Combine(const float* W, const Codes& codes, int64_t i) const {
    Floats by_real[Channels][kWide] = {}, by_imag[Channels][kWide] = {};
    for (int k = 0; k < codes.count; ++k) {
      const float* w = W + (int64_t{codes.rows[k]} * p_.n + i) * kPlanes<Channels>;
      JAXBCS_UNROLL for (int c = 0; c < Channels; ++c) {
        Floats left = codes.b[k].parts[c][0], right = codes.b[k].parts[c][1];
        InRegisters(left, right);
        by_real[c][0] += w[0] * left, by_real[c][1] += w[0] * right;
        if constexpr (Channels == 2) by_imag[c][0] += w[1] * left, by_imag[c][1] += w[1] * right;
      }
    }
    Values<Channels> sum;
    JAXBCS_UNROLL for (int v = 0; v < kWide; ++v) {
      sum.parts[0][v] = by_real[0][v] + by_imag[Channels - 1][v];
      if constexpr (Channels == 2) sum.parts[1][v] = by_real[1][v] - by_imag[0][v];
    }
    return sum;
  }

  // Adds x conj(b) to the sums.
  JAXBCS_INLINE void Correlate(const Pixels x, const Values<Channels> b, Sums* sums) const {
    for (int i = 0, n = p_.n; i < n; ++i) {
      Floats real = sums[i].parts[0], imag = sums[i].parts[Channels - 1];
      JAXBCS_UNROLL for (int v = 0; v < kWide; ++v) {
        Floats x_real = x.At(i, 0, v), x_imag = x.At(i, Channels - 1, v);
        InRegisters(x_real, x_imag);
        real += x_real * b.parts[0][v];
        if constexpr (Channels == 2) {
          real += x_imag * b.parts[1][v];
          imag += x_imag * b.parts[0][v];
          imag -= x_real * b.parts[1][v];
        }
      }
      sums[i].parts[0] = real;
      if constexpr (Channels == 2) sums[i].parts[1] = imag;
    }
  }

  // Adds W^H B onto the image. Going down the patch, not along it, keeps overlapping writes apart.
  void Paste(const Panel& panel, const Codes& codes, float* image) const {
    const int64_t *offsets = p_.offsets.data(), pixels = p_.pixels, n = p_.n, row_length = p_.row_length;
    const float* W = filters_.Row(panel.cluster, 0);
    const auto each_pixel = [&](auto add) JAXBCS_LAMBDA {
      for (int64_t across = 0; across < row_length; ++across)
        for (int64_t i = across; i < n; i += row_length) {
          const Values<Channels> sum = Combine(W, codes, i);
          const int64_t offset = offsets[i];
          JAXBCS_UNROLL for (int c = 0; c < Channels; ++c) {
            JAXBCS_UNROLL for (int v = 0; v < kWide; ++v) add(offset + c * pixels, v, sum.parts[c][v]);
          }
        }
    };
    if (panel.Adjoins())
      return each_pixel([to = image + panel.patches[0].origin](int64_t offset, int v, Floats values) JAXBCS_LAMBDA {
        Store(to + offset + v * kLanes, Load<Floats>(to + offset + v * kLanes) + values);
      });
    float* to[kPanel];  // the spare lanes add their zeros to the last patch
    for (int j = 0; j < kPanel; ++j) to[j] = image + panel.patches[std::min(j, panel.filled - 1)].origin;
    each_pixel([&](int64_t offset, int v, Floats values) JAXBCS_LAMBDA {
      float lanes[kLanes];
      Store(lanes, values);
      JAXBCS_UNROLL for (int lane = 0; lane < kLanes; ++lane) to[v * kLanes + lane][offset] += lanes[lane];
    });
  }

  const Patches& p_;
  const Parallel& parallel_;
  const uint32_t* support_;
  const Filters<Channels> filters_;
};

}  // namespace jaxbcs
