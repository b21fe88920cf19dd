// The support of B, which holds a few words for each patch, and a bit in them for each row.
#pragma once

#include "analysis.h"

namespace jaxbcs {

// A panel's part of it, with one patch in each vector lane.
using Flags = Words[kMaxPatch / 32][kWide];

// The usual patches take two words, so that neighbours' flags come by the vector.
JAXBCS_INLINE bool InPairs(const Panel& panel, int words) {
  return words == 2 && panel.filled == kPanel && panel.patches[kPanel - 1].index - panel.patches[0].index == kPanel - 1;
}

// The lanes beyond the panel's patches get zeros.
template <size_t... Lane>
JAXBCS_INLINE void ReadFlags(const uint32_t* support, const Panel& panel, int words, Flags flags,
                             std::index_sequence<Lane...>) {
  for (int v = 0; v < kWide; ++v) {
    if (InPairs(panel, words)) {
      const uint32_t* from = support + 2 * panel.At(v, 0).index;
      const Words a = Load<Words>(from), b = Load<Words>(from + kLanes);
      flags[0][v] = Shuffle<2 * Lane...>(a, b), flags[1][v] = Shuffle<(2 * Lane + 1)...>(a, b);
      continue;
    }
    const int filled = panel.Filled(v);
    for (int word = 0; word < words; ++word)
      flags[word][v] = Words{(int(Lane) < filled ? support[panel.At(v, Lane).index * words + word] : 0)...};
  }
}

template <size_t... Lane>
JAXBCS_INLINE void WriteFlags(const Flags flags, const Panel& panel, int words, uint32_t* support,
                              std::index_sequence<Lane...>) {
  for (int v = 0; v < kWide; ++v) {
    if (InPairs(panel, words)) {
      uint32_t* to = support + 2 * panel.At(v, 0).index;
      Store(to, Shuffle<(Lane / 2 + Lane % 2 * kLanes)...>(flags[0][v], flags[1][v]));
      Store(to + kLanes, Shuffle<((kLanes + Lane) / 2 + Lane % 2 * kLanes)...>(flags[0][v], flags[1][v]));
      continue;
    }
    for (int word = 0; word < words; ++word)
      for (int lane = 0; lane < panel.Filled(v); ++lane)
        support[panel.At(v, lane).index * words + word] = flags[word][v][lane];
  }
}

}  // namespace jaxbcs
