// Synthesis and cross products for a union. Neighbours take different transforms and use different rows,
// so a panel would have to be gathered, and would compute mostly zeros. Here the lanes hold one patch's
// pixels instead, and only its own non-zeros are computed.
#pragma once

#include <numeric>

#include "patches.h"

namespace jaxbcs {

// Arrays are held as vectors for their alignment.
inline float* Numbers(const std::vector<Floats>& array) { return (float*)array.data(); }

// A layout of the image in which a patch is a few long runs. Real and imaginary parts lie side by side,
// and so do a patch's pixels along each axis on which patches do not overlap, such as time.
class Packing {
 public:
  std::vector<int64_t> starts;  // of the vectors that cover a patch, from its origin
  std::vector<int> slots;       // where in those vectors each pixel lies

  explicit Packing(const Patches& p) : slots(p.n), p_(p), width_(p.shape.back()), rows_{0} {
    const int last = p.shape.size() - 1;
    for (int axis = 0; axis < last; ++axis) depth_ *= p.tiles[axis];
    int64_t within = p.channels, between = width_ * depth_;
    for (int axis = last - 1; axis >= 0; --axis) {
      const int64_t tile = p.tiles[axis], rows = rows_.size();
      for (int64_t k = 1; k < p.shape[axis]; ++k)
        for (int64_t row = 0; row < rows; ++row) rows_.push_back(rows_[row] + k / tile * between + k % tile * within);
      within *= tile, between *= p.shape[axis] / tile;
    }
    std::vector<int> order(p.n);
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](int i, int j) { return Place(p.offsets[i]) < Place(p.offsets[j]); });
    for (const int i : order) {
      const int64_t place = Place(p.offsets[i]);
      if (starts.empty() || place >= starts.back() + kLanes) starts.push_back(place);
      slots[i] = (starts.size() - 1) * kLanes + place - starts.back();
    }
  }

  int64_t Place(int64_t pixel) const { return rows_[pixel / width_] + pixel % width_ * depth_; }

  std::vector<Floats> Zeros() const { return std::vector<Floats>(p_.channels * p_.pixels / kLanes + 2); }

  std::vector<Floats> Pack(const Parallel& parallel, const float* image) const {
    std::vector<Floats> packed = Zeros();
    Each(parallel, [=, to = Numbers(packed)](int64_t plain, int64_t place) { to[place] = image[plain]; });
    return packed;
  }

  // Calls use(index in the image, index in this layout) for every number. Rows that interleave go together.
  template <typename Use>
  void Each(const Parallel& parallel, Use use) const {
    const int64_t rows = rows_.size(), parts = DivideUp(p_.channels * p_.pixels, 1 << 17);
    std::vector<int64_t> order(rows);
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](int64_t a, int64_t b) { return rows_[a] < rows_[b]; });
    parallel(parts, [&](int64_t part) {
      for (int64_t k = rows * part / parts; k < rows * (part + 1) / parts; ++k)
        for (int c = 0; c < p_.channels; ++c) {
          const int64_t plain = c * p_.pixels + order[k] * width_, place = rows_[order[k]] + c, depth = depth_;
          for (int64_t i = 0, width = width_; i < width; ++i) use(plain + i, place + i * depth);
        }
    });
  }

 private:
  const Patches& p_;
  const int64_t width_;
  int64_t depth_ = p_.channels;  // numbers between neighbours along the last axis
  std::vector<int64_t> rows_;    // where each row of the image begins
};

template <int Channels>
class SparseUnion {
  static constexpr int kRows = 4;  // non-zeros at a time

  // Some of a patch's non-zeros. Spare ones are in row n, which is zero.
  struct Codes {
    int64_t origin, rows[kRows];  // the rows as indices of `filters_`
    float real[kRows], imag[kRows];
  };

 public:
  SparseUnion(const Patches& p, const Parallel& parallel, const uint32_t* support)
      : p_(p), parallel_(parallel), support_(support), packing_(p), vectors_(packing_.starts.size()),
        source_(packing_.Pack(parallel, p.image)), filters_(Row(p.clusters, 0)) {
    EachEntry([&](int k, int r, int i, int c, int64_t vector, int lane) {
      filters_[vector][lane] = (c ? -1 : 1) * p.W[((int64_t{k} * p.n + r) * p.n + i) * Channels + c];
    });
  }

  void Synthesize(float* image) const {
    std::vector<Floats> array = packing_.Zeros();
    float* packed = Numbers(array);
    p_.EachChunkApart(parallel_, [&](const std::vector<Patch>& patches) {
      Decode(patches, [&](const Codes& b) JAXBCS_LAMBDA {
        for (int64_t v = 0; v < vectors_; ++v) {
          Floats by_real = {}, by_imag = {};
          JAXBCS_UNROLL for (int k = 0; k < kRows; ++k)
            by_real += b.real[k] * filters_[b.rows[k] + v], by_imag += b.imag[k] * filters_[b.rows[k] + v];
          float* to = &packed[b.origin + packing_.starts[v]];
          Store(to, Load<Floats>(to) + (Channels == 2 ? by_real - OverI(by_imag, kEachLane) : by_real));
        }
      });
    });
    packing_.Each(parallel_, [=](int64_t plain, int64_t place) { image[plain] = packed[place]; });
  }

  void Cross(const float* image, float* result) const {
    const std::vector<Floats> array = packing_.Pack(parallel_, image);
    const float* packed = Numbers(array);
    std::vector<std::vector<Floats>> shares(std::clamp<int64_t>(p_.count / 16384, 2, 128));
    parallel_(shares.size(), [&](int64_t part) {
      shares[part].resize(filters_.size());
      Floats* sums = shares[part].data();
      for (int64_t chunk = part; chunk * kChunk < p_.count; chunk += shares.size())
        Decode(p_.Chunk(chunk, kChunk), [&](const Codes& b) JAXBCS_LAMBDA {
          for (int64_t v = 0; v < vectors_; ++v) {
            const Floats x = Load<Floats>(&packed[b.origin + packing_.starts[v]]), turned = OverI(x, kEachLane);
            JAXBCS_UNROLL for (int k = 0; k < kRows; ++k)
              sums[b.rows[k] + v] += Channels == 2 ? b.real[k] * x + b.imag[k] * turned : b.real[k] * x;
          }
        });
    });
    EachEntry([&](int k, int r, int i, int c, int64_t vector, int lane) {
      double total = 0;
      for (const auto& share : shares) total += share[vector][lane];
      result[((int64_t{k} * p_.n + i) * p_.n + r) * Channels + c] = total;
    });
  }

 private:
  // Divides complex numbers, as pairs of lanes, by i.
  template <size_t... Lane>
  static JAXBCS_INLINE Floats OverI(Floats z, std::index_sequence<Lane...>) {
    return Shuffle<(Lane % 2 * kLanes + (Lane ^ 1))...>(z, -z);
  }

  int64_t Row(int cluster, int r) const { return (int64_t{cluster} * (p_.n + 1) + r) * vectors_; }

  // Calls use(cluster, row, pixel, channel, its vector among the filters, its lane) for every number of W.
  template <typename Use>
  void EachEntry(Use use) const {
    for (int k = 0; k < p_.clusters; ++k)
      for (int r = 0; r < p_.n; ++r)
        for (int i = 0; i < p_.n; ++i)
          for (int c = 0; c < Channels; ++c)
            use(k, r, i, c, Row(k, r) + packing_.slots[i] / kLanes, packing_.slots[i] % kLanes + c);
  }

  // Computes the patches' non-zeros, and calls use(codes) for each few. One transform at a time stays in the cache.
  template <typename Use>
  JAXBCS_INLINE void Decode(const std::vector<Patch>& patches, Use use) const {
    const ByCluster by_cluster = p_.Split(patches);
    for (int cluster = 0; cluster < p_.clusters; ++cluster) Decode(by_cluster[cluster], cluster, use);
  }

  template <typename Use>
  JAXBCS_INLINE void Decode(const std::vector<Patch>& patches, int cluster, Use use) const {
    for (const Patch& patch : patches) {
      int count = 0, rows[kMaxPatch + kRows];
      for (int word = 0; word < p_.words; ++word)
        for (uint32_t bits = support_[int64_t{patch.index} * p_.words + word]; bits; bits &= bits - 1)
          rows[count++] = std::min(32 * word + __builtin_ctz(bits), p_.n);
      std::fill_n(rows + count, kRows, p_.n);
      Codes b{packing_.Place(patch.origin)};
      for (int first = 0; first < count; first += kRows) {
        Floats real[kRows] = {}, imag[kRows] = {};
        JAXBCS_UNROLL for (int k = 0; k < kRows; ++k) b.rows[k] = Row(cluster, rows[first + k]);
        for (int64_t v = 0; v < vectors_; ++v) {
          const Floats x = Load<Floats>(Numbers(source_) + b.origin + packing_.starts[v]), turned = OverI(x, kEachLane);
          JAXBCS_UNROLL for (int k = 0; k < kRows; ++k)
            real[k] += filters_[b.rows[k] + v] * x, imag[k] += filters_[b.rows[k] + v] * turned;
        }
        JAXBCS_UNROLL for (int k = 0; k < kRows; ++k) b.real[k] = Sum(real[k]), b.imag[k] = Sum(imag[k]);
        use(b);
      }
    }
  }

  const Patches& p_;
  const Parallel& parallel_;
  const uint32_t* support_;
  const Packing packing_;
  const int64_t vectors_;  // in a patch
  const std::vector<Floats> source_;
  std::vector<Floats> filters_;  // the conjugate rows of every W, laid out as a patch is
};

}  // namespace jaxbcs
