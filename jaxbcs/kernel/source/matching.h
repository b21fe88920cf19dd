// The block matching of patches/matching.py, with neighbouring candidates in the lanes.
#pragma once

#include <numeric>

#include "vectors.h"

namespace jaxbcs {

// All positions count flat entries of the guide, which goes on for a vector beyond the last that they reach.
class Matcher {
  static constexpr int kTogether = 4;  // vectors of candidates, whose sums overlap

 public:
  Matcher(const float* guide, const int32_t* offsets, int n, const int32_t* shifts, int candidates)
      : guide_(guide), offsets_(offsets), n_(n), slots_(candidates) {
    std::vector<int> ascending(candidates);
    std::iota(ascending.begin(), ascending.end(), 0);
    std::sort(ascending.begin(), ascending.end(), [&](int a, int b) { return shifts[a] < shifts[b]; });
    for (const int candidate : ascending) {
      if (runs_.empty() || shifts[candidate] - runs_.back() >= kLanes) runs_.push_back(shifts[candidate]);
      slots_[candidate] = (runs_.size() - 1) * kLanes + shifts[candidate] - runs_.back();
    }
    runs_.resize(DivideUp(runs_.size(), kTogether) * kTogether, runs_.back());
  }

  // Chooses the `group` nearest candidates of each patch, the nearest first. Of equal ones, the first wins.
  void Run(const Parallel& parallel, const int32_t* origins, int64_t count, int group, int32_t* chosen) const {
    constexpr int64_t kChunk = 64;
    parallel(DivideUp(count, kChunk), [&](int64_t chunk) {
      std::vector<float> distances(runs_.size() * kLanes), best(group);
      for (int64_t j = chunk * kChunk; j < std::min(count, (chunk + 1) * kChunk); ++j) {
        Measure(guide_ + origins[j], distances.data());
        int32_t* members = chosen + j * group;
        for (int candidate = 0; candidate < int(slots_.size()); ++candidate) {
          const float distance = distances[slots_[candidate]];
          if (candidate >= group && !(distance < best[group - 1])) continue;
          int at = std::min(candidate, group - 1);
          for (; at > 0 && distance < best[at - 1]; --at) best[at] = best[at - 1], members[at] = members[at - 1];
          best[at] = distance, members[at] = candidate;
        }
      }
    });
  }

 private:
  void Measure(const float* patch, float* distances) const {
    for (size_t run = 0; run < runs_.size(); run += kTogether) {
      Floats sums[kTogether] = {};
      for (int i = 0; i < n_; ++i) {
        const float* pixel = patch + offsets_[i];
        JAXBCS_UNROLL for (int k = 0; k < kTogether; ++k) {
          const Floats difference = Load<Floats>(pixel + runs_[run + k]) - *pixel;
          sums[k] += difference * difference;
        }
      }
      JAXBCS_UNROLL for (int k = 0; k < kTogether; ++k) Store(distances + (run + k) * kLanes, sums[k]);
    }
  }

  const float* guide_;
  const int32_t* offsets_;
  int n_;
  std::vector<int> runs_, slots_;  // the first shift of each vector, and each candidate's lane among them all
};

}  // namespace jaxbcs
