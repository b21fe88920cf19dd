// Sparse coding: thresholding, exact top-s selection, and the choice of a transform for each patch.
#pragma once

#include <cfloat>
#include <cmath>
#include <numeric>

#include "screen.h"
#include "support.h"

namespace jaxbcs {

// One squared threshold for all patches, or one for each.
struct Floor {
  const float* values;
  bool per_patch;

  Floats Of(const Panel& panel, int v) const {
    Floats floor = Floats{} + values[0];
    for (int lane = 0; per_patch && lane < panel.Filled(v); ++lane) floor[lane] = values[panel.At(v, lane).index];
    return floor;
  }
};

template <int Channels>
class Coder {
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
      : p_(patches), parallel_(parallel), filters_(patches), screen_(patches, parallel, filters_), rows_(patches.n) {
    std::iota(rows_.begin(), rows_.end(), 0);
  }

  // Returns the squared norm of the entries left out.
  float KeepAbove(Floor floor, uint32_t* support) const { return Discarded(Threshold(floor, 0, support)); }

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
      Analysis<Channels> analysis(p_, filters_);
      Values<Channels> z[kMaxPatch];
      EachPanel(p_.Chunk(chunk, kChunk), 0, [&](const Panel& panel) {
        Floats least[kWide] = {};
        Words best[kWide] = {};
        analysis.Read(panel);
        for (int k = 0; k < p_.clusters; ++k) {
          analysis.Transform(k, rows_.data(), p_.n, z);
          for (int v = 0; v < kWide; ++v) {
            const Floats cap = floor.Of(panel, v);
            Floats cost = {};
            for (int r = 0; r < p_.n; ++r) cost += z[r].Squared(v) < cap ? z[r].Squared(v) : cap;
            if (k == 0) least[v] = cost;
            best[v] = cost < least[v] ? Words{} + k : best[v];
            least[v] = cost < least[v] ? cost : least[v];
          }
        }
        std::memcpy(labels + panel.patches[0].index, best, panel.filled * sizeof(int32_t));
      });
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
      std::vector<Patch> patches;
      for (int64_t j = part * every; j < p_.count; j += parts * every)
        patches.push_back({int32_t(j), int32_t(p_.Origin(j))});
      Analysis<Channels> analysis(p_, filters_);
      Values<Channels> z[kMaxPatch];
      EachPanel(p_.Split(patches), [&](const Panel& panel) {
        analysis.Read(panel);
        analysis.Transform(panel.cluster, rows_.data(), p_.n, z);
        for (int r = 0; r < p_.n; ++r)
          for (int v = 0; v < kWide; ++v) {
            const Words bins = Words(z[r].Squared(v)) >> kBinShift & (kBins - 1);
            for (int lane = 0; lane < panel.Filled(v); ++lane) ++counts[part][bins[lane]];
          }
      });
    });
    std::vector<int64_t> histogram(kBins);
    for (const auto& part : counts)
      for (int bin = 0; bin < kBins; ++bin) histogram[bin] += part[bin];
    return histogram;
  }

  // Keeps the entries that reach `low`, and lists those of them that fall short of `high`.
  std::vector<Share> Threshold(Floor low, float high, uint32_t* support) const {
    if (!low.per_patch && screen_.Serves(low.values[0])) {
      std::vector<Share> shares = Pass<true>(low, high, support);
      shares[0].discarded += screen_.total;
      if (Discarded(shares) > screen_.kLeastShare * screen_.total) return shares;
    }
    return Pass<false>(low, high, support);
  }

  // If it is screened, a share's `discarded` is the negative of what it keeps.
  template <bool Screened>
  std::vector<Share> Pass(Floor low, float high, uint32_t* support) const {
    std::vector<Share> shares(DivideUp(p_.count, kChunk));
    parallel_(shares.size(), [&](int64_t chunk) {
      Share share;
      Analysis<Channels> analysis(p_, filters_);
      EachPanel(p_.Split(p_.Chunk(chunk, kChunk)), [&](const Panel& panel) {
        analysis.Read(panel);
        Settle<Screened>(analysis, panel, low, high, support, share);
      });
      shares[chunk] = std::move(share);
    });
    return shares;
  }

  template <bool Screened>
  JAXBCS_INLINE void Settle(const Analysis<Channels>& analysis, const Panel& panel, Floor low, float high,
                            uint32_t* support, Share& share) const {
    constexpr int kRows = Analysis<Channels>::kRows;
    const std::vector<int>& rows = Screened ? screen_.rows : rows_;
    const int n = p_.n, words = p_.words, length = rows.size();
    const Values<1> energy = Screened ? analysis.Energy() : Values<1>{};
    Floats floor[kWide], to_come[kWide], magnitudes[kMaxPatch][kWide], discarded = {};
    Flags kept, sure;
    Words count = {};
    for (int v = 0; v < kWide; ++v) {
      floor[v] = low.Of(panel, v);
      to_come[v] = screen_.ceiling * energy.parts[0][v];
      for (int word = 0; word < words; ++word) kept[word][v] = sure[word][v] = Words{};
    }
    for (int first = 0; first < length; first += kRows) {
      if (Screened && !Union(~Words((to_come[0] < floor[0]) & (to_come[1] < floor[1])))) break;
      Values<Channels> z[kRows];
      const int block = std::min(kRows, length - first);
      analysis.Transform(panel.cluster, &rows[first], block, z);
      for (int k = 0; k < block; ++k) {
        const uint32_t r = rows[first + k], bit = 1u << r % 32;
        JAXBCS_UNROLL for (int v = 0; v < kWide; ++v) {
          const Floats magnitude = z[k].Squared(v);
          if (Screened) to_come[v] -= magnitude;
          if (Screened && r == n) continue;
          const Words reaches = Words(magnitude >= floor[v]), clears = Words(magnitude >= high);
          magnitudes[r][v] = magnitude;
          kept[r / 32][v] |= reaches & bit;
          sure[r / 32][v] |= clears & bit;
          count -= clears;
          discarded += Screened ? -Floats(Words(magnitude) & reaches) : Floats(Words(magnitude) & ~reaches);
        }
      }
    }
    WriteFlags(kept, panel, words, support, kEachLane);
    for (int word = 0; word < words; ++word)
      for (int v = 0; v < kWide; ++v) {
        const Words undecided = kept[word][v] & ~sure[word][v];
        const uint32_t filled = (1u << panel.Filled(v)) - 1;
        for (uint32_t lanes = Lanes(Words(undecided != 0), kEachLane) & filled; lanes; lanes &= lanes - 1) {
          const int lane = __builtin_ctz(lanes);
          for (uint32_t bits = undecided[lane]; bits; bits &= bits - 1) {
            const int r = 32 * word + __builtin_ctz(bits);
            const uint32_t place = r * p_.count + panel.At(v, lane).index;
            const float magnitude = magnitudes[r][v][lane];
            share.undecided.push_back(Key{Load<uint32_t>(&magnitude)} << 32 | ~place);
          }
        }
      }
    for (int lane = 0; lane < kLanes; ++lane) share.sure += count[lane];
    share.discarded += Sum(discarded);
  }

  const Patches& p_;
  const Parallel& parallel_;
  Filters<Channels> filters_;
  const Screen<Channels> screen_;
  std::vector<int> rows_;  // all of them, in order
};

}  // namespace jaxbcs
