// Sparse coding: thresholding, exact top-s selection, and the choice of a transform for each patch.
#pragma once

#include <cfloat>
#include <cmath>

#include "analysis.h"

namespace jaxbcs {

// One squared threshold for all patches, or one for each.
struct Floor {
  const float* values;
  bool per_patch;

  Floats Of(const Patch* patches, int filled) const {
    Floats floor = Floats{} + values[0];
    for (int lane = 0; per_patch && lane < std::min(filled, kLanes); ++lane) floor[lane] = values[patches[lane].index];
    return floor;
  }
};

template <int Channels>
class Coder {
  static constexpr int64_t kChunk = 4096;  // patches in a task

  // An entry of Z as one number: its magnitude's bits, then its place counted backwards. The larger
  // key is the entry to keep, ties included.
  using Key = uint64_t;

  struct Share {
    int64_t sure = 0;
    double discarded = 0;
    std::vector<Key> undecided;
  };

 public:
  Coder(const Patches& patches, const Parallel& parallel)
      : p_(patches), parallel_(parallel), weights_(Analysis<Channels>::Weights(patches)) {}

  // Returns the squared norm of the entries left out.
  float KeepAbove(Floor floor, uint32_t* support) const {
    return Discarded(Threshold(floor, 0, support));
  }

  // A sample brackets the s-th magnitude. One pass then settles every entry outside the bracket,
  // and lists the few inside. Should the bracket miss, it is widened.
  float KeepLargest(int64_t s, uint32_t* support, float* threshold) const {
    const int64_t every = std::clamp<int64_t>(p_.count / 2048, 1, 60) | 1;
    const std::vector<int64_t> histogram = Sample(every);
    const double expected = double(s) / every;
    for (double margin = 1 + 0.6 * std::sqrt(expected * p_.n);; margin *= 4) {
      const float low = Quantile(histogram, expected + margin, 0), high = Quantile(histogram, expected - margin, 1);
      std::vector<Share> shares = Threshold({&low, false}, high, support);
      int64_t wanted = s, listed = 0;
      for (const Share& share : shares) wanted -= share.sure, listed += share.undecided.size();
      if ((wanted < 1 && high < INFINITY) || (wanted > listed && low > FLT_MIN)) continue;
      *threshold = FLT_MIN;
      if (wanted < 1) return NAN;  // overflow
      if (wanted <= listed) {      // or else there are too few non-zeros to drop any
        const Key last = Select(shares, wanted, low, high);
        *threshold = Magnitude(last);
        parallel_(shares.size(), [&](int64_t chunk) { DropBelow(last, shares[chunk], support); });
      }
      return Discarded(shares);
    }
  }

  void Cluster(Floor floor, int32_t* labels) const {
    parallel_(DivideUp(p_.count, kChunk), [&](int64_t chunk) {
      Analysis<Channels> analysis(p_, weights_);
      std::vector<Patch> all;
      p_.Walk(chunk, kChunk, [&](int64_t j, int64_t origin) { all.push_back({j, origin}); });
      for (size_t first = 0; first < all.size(); first += kPanel) {
        const int filled = std::min<size_t>(kPanel, all.size() - first);
        Floats least[kWide] = {};
        Words best[kWide] = {};
        analysis.Read(&all[first], filled);
        for (int k = 0; k < p_.clusters; ++k) {
          analysis.Transform(k);
          for (int v = 0; v * kLanes < filled; ++v) {
            const Floats cap = floor.Of(&all[first + v * kLanes], filled - v * kLanes);
            Floats cost = {};
            for (int r = 0; r < p_.n; ++r) cost += analysis.magnitudes[r][v] < cap ? analysis.magnitudes[r][v] : cap;
            if (k == 0) least[v] = cost;
            best[v] = cost < least[v] ? Words{} + k : best[v];
            least[v] = cost < least[v] ? cost : least[v];
          }
        }
        std::memcpy(labels + all[first].index, best, filled * sizeof(int32_t));
      }
    });
  }

 private:
  static constexpr int kBinShift = 18;  // a histogram's bin is a float's top bits: 32 bins to an octave
  static constexpr int kBins = 1 << (31 - kBinShift);

  static float Magnitude(Key key) {
    const uint32_t bits = key >> 32;
    return Load<float>(&bits);
  }

  static double Discarded(const std::vector<Share>& shares) {
    double discarded = 0;
    for (const Share& share : shares) discarded += share.discarded;
    return discarded;
  }

  // Returns the rank-th largest of the undecided keys. Counting them in bins leaves few to compare.
  static Key Select(const std::vector<Share>& shares, int64_t rank, float low, float high) {
    const uint32_t first = Load<uint32_t>(&low);
    const int shift = std::max(22 - __builtin_clz((Load<uint32_t>(&high) - first) | 1), 0);
    const auto bin_of = [=](Key key) { return (uint32_t(key >> 32) - first) >> shift; };
    int64_t counts[1 << 10] = {};
    for (const Share& share : shares)
      for (const Key key : share.undecided) ++counts[bin_of(key)];
    uint32_t bin = std::size(counts) - 1;
    while (rank > counts[bin]) rank -= counts[bin--];
    std::vector<Key> keys;
    for (const Share& share : shares)
      for (const Key key : share.undecided)
        if (bin_of(key) == bin) keys.push_back(key);
    std::nth_element(keys.begin(), keys.begin() + rank - 1, keys.end(), std::greater<Key>());
    return keys[rank - 1];
  }

  void DropBelow(Key last, Share& share, uint32_t* support) const {
    for (const Key key : share.undecided) {
      const uint32_t place = ~uint32_t(key), r = place / uint32_t(p_.count), j = place % uint32_t(p_.count);
      support[int64_t{j} * p_.words + r / 32] &= ~(uint32_t(key < last) << r % 32);
      share.discarded += (key < last) * Magnitude(key);
    }
  }

  // Returns the lower (side 0) or upper (side 1) edge of the bin that holds the sample's rank-th largest.
  static float Quantile(const std::vector<int64_t>& histogram, double rank, int side) {
    if (rank < 1) return INFINITY;
    int bin = kBins - 1;
    while ((rank -= histogram[bin]) > 0 && bin > 0) --bin;
    return std::fmax(std::fmin(Magnitude(Key(bin + side) << (32 + kBinShift)), INFINITY), FLT_MIN);
  }

  // Returns a histogram of the magnitudes of one patch in `every`.
  std::vector<int64_t> Sample(int64_t every) const {
    const int64_t parts = std::clamp<int64_t>(p_.count / every / 1024, 1, 32);
    std::vector<std::vector<uint32_t>> counts(parts);
    parallel_(parts, [&](int64_t part) {
      counts[part].resize(kBins);
      std::vector<std::vector<Patch>> by_cluster(p_.clusters);
      for (int64_t j = part * every; j < p_.count; j += parts * every) by_cluster[p_.Label(j)].push_back({j, p_.Origin(j)});
      Analysis<Channels> analysis(p_, weights_);
      analysis.Each(by_cluster, [&](const Patch*, int filled) {
        for (int r = 0; r < p_.n; ++r)
          for (int i = 0; i < filled; ++i) ++counts[part][Bits(analysis, r, i) >> kBinShift & (kBins - 1)];
      });
    });
    std::vector<int64_t> histogram(kBins);
    for (const auto& part : counts)
      for (int bin = 0; bin < kBins; ++bin) histogram[bin] += part[bin];
    return histogram;
  }

  static uint32_t Bits(const Analysis<Channels>& analysis, int r, int patch) {
    return Load<uint32_t>(reinterpret_cast<const float*>(analysis.magnitudes[r]) + patch);
  }

  // Keeps the entries that reach `low`, and lists those of them that fall short of `high`.
  std::vector<Share> Threshold(Floor low, float high, uint32_t* support) const {
    std::vector<Share> shares(DivideUp(p_.count, kChunk));
    parallel_(shares.size(), [&](int64_t chunk) {
      Share share;
      std::vector<std::vector<Patch>> by_cluster(p_.clusters);
      for (auto& patches : by_cluster) patches.reserve(kChunk / p_.clusters);
      p_.Walk(chunk, kChunk, [&](int64_t j, int64_t origin) { by_cluster[p_.Label(j)].push_back({j, origin}); });
      Analysis<Channels> analysis(p_, weights_);
      analysis.Each(by_cluster, [&](const Patch* patches, int filled) {
        for (int v = 0; v * kLanes < filled; ++v)
          Settle(analysis, v, patches + v * kLanes, std::min(kLanes, filled - v * kLanes), low, high, support, share);
      });
      shares[chunk] = std::move(share);
    });
    return shares;
  }

  JAXBCS_INLINE void Settle(const Analysis<Channels>& analysis, int v, const Patch* patches, int filled, Floor low,
                            float high, uint32_t* support, Share& share) const {
    const Floats floor = low.Of(patches, filled);
    Floats discarded = {}, count = {};
    for (int word = 0; word < p_.words; ++word) {
      Words kept = {}, sure = {}, bit = Words{} + 1;
      for (int r = 32 * word; r < std::min(p_.n, 32 * word + 32); ++r, bit += bit) {
        const Floats magnitude = analysis.magnitudes[r][v];
        kept = magnitude >= floor ? kept | bit : kept;
        discarded = magnitude >= floor ? discarded : discarded + magnitude;
        sure = magnitude >= high ? sure | bit : sure;
        count = magnitude >= high ? count + 1 : count;
      }
      const int words = p_.words;
      for (int lane = 0; lane < filled; ++lane) support[patches[lane].index * words + word] = kept[lane];
      const Words undecided = kept & ~sure;
      const Floats flags = undecided != 0 ? PowersOfTwo(std::make_index_sequence<kLanes>()) : Floats{};
      for (uint32_t lanes = uint32_t(Spread<1>(flags)[0]) & ((1u << filled) - 1); lanes; lanes &= lanes - 1) {
        const int lane = __builtin_ctz(lanes);
        for (uint32_t rows = undecided[lane]; rows; rows &= rows - 1) {
          const int r = 32 * word + __builtin_ctz(rows);
          const uint32_t place = r * p_.count + patches[lane].index;
          share.undecided.push_back(Key{Bits(analysis, r, v * kLanes + lane)} << 32 | ~place);
        }
      }
    }
    share.sure += Spread<1>(count)[0];
    share.discarded += Spread<1>(discarded)[0];
  }

  template <size_t... Lane>
  static JAXBCS_INLINE Floats PowersOfTwo(std::index_sequence<Lane...>) { return Floats{float(1 << Lane)...}; }

  const Patches& p_;
  const Parallel& parallel_;
  const std::vector<float> weights_;
};

}  // namespace jaxbcs
