// Synthesis and cross products, over the rows of B in which a panel has non-zeros. Those are
// computed afresh from the coded image, which costs less than storing them would.
#pragma once

#include "analysis.h"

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

  // Chunks are longer than a patch reaches, so that every second chunk can be added at the same time.
  void Synthesize(float* image) const {
    std::fill_n(image, Channels * p_.pixels, 0.0f);
    const int64_t length = DivideUp(p_.offsets.back() + 1, 2048) * 2048, chunks = DivideUp(p_.count, length);
    for (int parity = 0; parity < 2; ++parity)
      parallel_((chunks + 1 - parity) / 2, [&](int64_t pair) {
        Analysis<Channels> analysis(p_, filters_);
        Codes codes;
        Values<Channels> columns[kMaxPatch];
        EachPanel(InUse(2 * pair + parity, length), [&](const Panel& panel) {
          if (!Decode(panel, analysis, codes)) return;
          Combine<true>(filters_.Row(panel.cluster, codes.rows[0]), codes.b[0], columns);
          for (int k = 1; k < codes.count; ++k)
            Combine<false>(filters_.Row(panel.cluster, codes.rows[k]), codes.b[k], columns);
          Paste(panel, columns, image);
        });
      });
  }

  void Cross(const float* image, float* result) const {
    const int n = p_.n;
    const int64_t size = int64_t{p_.clusters} * n * n * Channels;
    const int64_t parts = std::clamp<int64_t>(p_.count / 8192 / p_.clusters, 2, 128);
    const int64_t length = DivideUp(p_.count, parts * kPanel) * kPanel;
    std::vector<std::vector<float>> shares(parts);
    parallel_(parts, [&](int64_t part) {
      Analysis<Channels> analysis(p_, filters_);
      Codes codes;
      Values<Channels> x[kMaxPatch];
      const ByCluster by_cluster = InUse(part, length);
      shares[part].resize(size);
      for (int cluster = 0; cluster < p_.clusters; ++cluster) {
        std::vector<std::vector<Sums>> by_row(n);
        EachPanel(by_cluster[cluster], cluster, [&](const Panel& panel) {
          if (!Decode(panel, analysis, codes)) return;
          ReadPanel(p_, image, panel, x);
          for (int k = 0; k < codes.count; ++k) {
            by_row[codes.rows[k]].resize(n);
            Correlate(x, codes.b[k], by_row[codes.rows[k]].data());
          }
        });
        for (int r = 0; r < n; ++r)
          for (size_t i = 0; i < by_row[r].size(); ++i)
            for (int c = 0; c < Channels; ++c)
              shares[part][((cluster * n + i) * n + r) * Channels + c] = Sum(by_row[r][i].parts[c]);
      }
    });
    std::vector<double> total(size);
    for (const auto& share : shares)
      for (int64_t at = 0; at < size; ++at) total[at] += share[at];
    std::copy(total.begin(), total.end(), result);
  }

 private:
  // Returns a chunk's patches. Those with no non-zeros are left out, unless that would part neighbours.
  ByCluster InUse(int64_t chunk, int64_t length) const {
    std::vector<Patch> patches = p_.Chunk(chunk, length);
    const auto empty = [&](const Patch& patch) {
      return std::all_of(support_ + patch.index * p_.words, support_ + (patch.index + 1) * p_.words, std::logical_not());
    };
    if (p_.clusters > 1) patches.erase(std::remove_if(patches.begin(), patches.end(), empty), patches.end());
    return p_.Split(std::move(patches));
  }

  // Computes a panel's part of B, and returns whether it has any non-zeros.
  bool Decode(const Panel& panel, Analysis<Channels>& analysis, Codes& codes) const {
    uint32_t flags[kMaxPatch / 32][kPanel];
    int count = 0;
    for (int64_t word = 0, words = p_.words; word < words; ++word) {
      const uint32_t* support = support_ + word;
      uint32_t used = 0;
      JAXBCS_UNROLL for (int j = 0; j < kPanel; ++j)
        used |= flags[word][j] = j < panel.filled ? support[panel.patches[j].index * words] : 0;
      for (; used; used &= used - 1) codes.rows[count++] = std::min<int>(32 * word + __builtin_ctz(used), p_.n - 1);
    }
    if (!(codes.count = count)) return false;
    analysis.Read(panel);
    analysis.Transform(panel.cluster, codes.rows, count, codes.b);
    for (int k = 0; k < count; ++k)
      for (int v = 0; v < kWide; ++v) {
        const Words kept = Load<Words>(flags[codes.rows[k] / 32] + v * kLanes) & 1u << codes.rows[k] % 32;
        for (auto& part : codes.b[k].parts) part[v] = kept == 0 ? Floats{} : part[v];
      }
    return true;
  }

  // Adds conj(w) b to the columns, or starts them with it.
  template <bool First>
  JAXBCS_INLINE void Combine(const float* w, const Values<Channels> b, Values<Channels>* columns) const {
    for (int i = 0, n = p_.n; i < n; ++i, w += kPlanes<Channels>) {
      const float real = w[0], imag = w[Channels - 1];
      JAXBCS_UNROLL for (int v = 0; v < kWide; ++v) {
        JAXBCS_UNROLL for (int c = 0; c < Channels; ++c) {
          Floats sum = First ? real * b.parts[c][v] : columns[i].parts[c][v] + real * b.parts[c][v];
          if constexpr (Channels == 2) sum = c ? sum - imag * b.parts[0][v] : sum + imag * b.parts[1][v];
          columns[i].parts[c][v] = sum;
        }
      }
    }
  }

  // Adds x conj(b) to the sums.
  JAXBCS_INLINE void Correlate(const Values<Channels>* x, const Values<Channels> b, Sums* sums) const {
    for (int i = 0, n = p_.n; i < n; ++i) {
      Floats real = sums[i].parts[0], imag = sums[i].parts[Channels - 1];
      JAXBCS_UNROLL for (int v = 0; v < kWide; ++v) {
        real += x[i].parts[0][v] * b.parts[0][v];
        if constexpr (Channels == 2) {
          real += x[i].parts[1][v] * b.parts[1][v];
          imag += x[i].parts[1][v] * b.parts[0][v];
          imag -= x[i].parts[0][v] * b.parts[1][v];
        }
      }
      sums[i].parts[0] = real;
      if constexpr (Channels == 2) sums[i].parts[1] = imag;
    }
  }

  // Adds the columns onto the image. Going down the patch, not along it, keeps overlapping writes apart.
  void Paste(const Panel& panel, const Values<Channels>* columns, float* image) const {
    const int n = p_.n, row_length = p_.row_length;
    const int64_t *offsets = p_.offsets.data(), pixels = p_.pixels;
    for (int v = 0; v < kWide; ++v) {
      const auto each_pixel = [&](auto add) JAXBCS_LAMBDA {
        for (int64_t across = 0; across < row_length; ++across)
          for (int64_t i = across; i < n; i += row_length) {
            float* to = image + offsets[i];
            JAXBCS_UNROLL for (int c = 0; c < Channels; ++c) add(to + c * pixels, columns[i].parts[c][v]);
          }
      };
      if (panel.Adjoins(v)) {
        each_pixel([origin = panel.At(v, 0).origin](float* to, Floats values) JAXBCS_LAMBDA {
          Store(to + origin, Load<Floats>(to + origin) + values);
        });
        continue;
      }
      for (int lane = 0; lane < panel.Filled(v); ++lane)
        each_pixel([lane, origin = panel.At(v, lane).origin](float* to, const Floats& values) JAXBCS_LAMBDA {
          to[origin] += values[lane];
        });
    }
  }

  const Patches& p_;
  const Parallel& parallel_;
  const uint32_t* support_;
  const Filters<Channels> filters_;
};

}  // namespace jaxbcs
