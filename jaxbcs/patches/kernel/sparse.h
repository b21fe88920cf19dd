// Synthesis and cross products, over the non-zeros of B only. Each non-zero is computed afresh
// from the coded image, which costs less than storing it would.
#pragma once

#include "patches.h"

namespace jaxbcs {

// A patch is read as whole vectors, straight from the image. Where a vector overshoots the patch's
// row, W is padded with zeros. `Fixed`, if not 0, is the number of vectors, known to the compiler.
template <int Channels, int Lanes, int Fixed>
class Sparse {
  using V = Vector<Lanes>;
  static constexpr int kMost = Fixed ? Fixed : kMaxPatch;

 public:
  Sparse(const Patches& patches, const uint32_t* support) : p_(patches), support_(support) {
    const int row_floats = p_.row_length * Channels, padded = DivideUp(row_floats, Lanes) * Lanes;
    for (int i = 0; i < p_.n; i += p_.row_length) {
      for (int at = 0; at < row_floats; ++at) slots_.push_back(i / p_.row_length * padded + at);
      for (int at = 0; at < row_floats; at += Lanes) starts_.push_back(p_.offsets[i] + at);
    }
    atoms_.resize(int64_t{p_.clusters} * p_.n * Length());
    for (int r = 0; r < p_.clusters * p_.n; ++r)
      for (int at = 0; at < p_.n * Channels; ++at) {
        const float w = p_.W[int64_t{r} * p_.n * Channels + at];
        atoms_[r * Length() + slots_[at] / Lanes].v[slots_[at] % Lanes] = at % Channels ? -w : w;
      }
  }

  // Chunks are longer than a patch reaches, so that every second chunk can be added at the same time.
  void Synthesize(const Parallel& parallel, float* image) const {
    std::fill_n(image, p_.floats, 0.0f);
    const int64_t length = std::max<int64_t>(2048, (starts_.back() + Lanes) / Channels);
    const int64_t chunks = DivideUp(p_.count, length);
    for (int parity = 0; parity < 2; ++parity)
      parallel((chunks + 1 - parity) / 2, [&](int64_t pair) {
        p_.Walk(2 * pair + parity, length, [&](int64_t j, int64_t origin) { AddPatch(j, origin, image); });
      });
  }

  void Cross(const Parallel& parallel, const float* image, float* result) const {
    const int64_t parts = std::clamp<int64_t>(p_.count / 4096 / p_.clusters, 2, 128), length = DivideUp(p_.count, parts);
    std::vector<std::vector<Aligned>> sums(parts);
    parallel(parts, [&](int64_t part) {
      sums[part].resize(atoms_.size());
      Aligned* into = sums[part].data();
      p_.Walk(part, length, [&](int64_t j, int64_t origin) { AddProducts(j, origin, image, into); });
    });
    std::vector<double> row(Length() * Lanes);
    for (int r = 0; r < p_.clusters * p_.n; ++r) {
      std::fill(row.begin(), row.end(), 0.0);
      for (const auto& part : sums)
        for (int s = 0; s < Length(); ++s)
          for (int lane = 0; lane < Lanes; ++lane) row[s * Lanes + lane] += part[r * Length() + s].v[lane];
      float* column = result + (int64_t{r / p_.n} * p_.n * p_.n + r % p_.n) * Channels;
      for (int at = 0; at < p_.n * Channels; ++at) column[at / Channels * p_.n * Channels + at % Channels] = row[slots_[at]];
    }
  }

 private:
  struct Aligned {
    V v;
  };

  JAXBCS_INLINE int Length() const { return Fixed ? Fixed : starts_.size(); }

  // Returns -i times complex numbers. With it, complex products become real ones.
  template <size_t... Lane>
  static JAXBCS_INLINE V Turn(V v, std::index_sequence<Lane...>) {
    return Swap<1>(v) * V{(Lane % 2 ? -1.0f : 1.0f)...};
  }
  static JAXBCS_INLINE V Turn(V v) { return Turn(v, std::make_index_sequence<Lanes>()); }

  JAXBCS_INLINE bool IsEmpty(int64_t j) const {
    uint32_t any = 0;
    for (int word = 0; word < p_.words; ++word) any |= support_[j * p_.words + word];
    return !any;
  }

  // Calls use(where the row's atom starts, real part, imaginary part) for each non-zero of patch j.
  template <typename Use>
  JAXBCS_INLINE void EachCode(int64_t j, int64_t origin, Use use) const {
    const int length = Length(), first = p_.Label(j) * p_.n, words = p_.words;
    const Aligned* atoms = atoms_.data();
    V x[kMost], turned[kMost];
    JAXBCS_UNROLL for (int s = 0; s < length; ++s) {
      x[s] = Load<V>(p_.image + origin + starts_[s]);
      if (Channels == 2) turned[s] = Turn(x[s]);
    }
    for (int word = 0; word < words; ++word)
      for (uint32_t rows = support_[j * words + word]; rows; rows &= rows - 1) {
        const int atom = (first + 32 * word + __builtin_ctz(rows)) * length;
        V real = {}, imag = {};
        JAXBCS_UNROLL for (int s = 0; s < length; ++s) {
          real += atoms[atom + s].v * x[s];
          if (Channels == 2) imag += atoms[atom + s].v * turned[s];
        }
        use(atom, Spread<1>(real), Spread<1>(imag));
      }
  }

  JAXBCS_INLINE void AddPatch(int64_t j, int64_t origin, float* image) const {
    if (IsEmpty(j)) return;
    const int length = Length();
    const Aligned* atoms = atoms_.data();
    V by_real[kMost], by_imag[kMost];
    JAXBCS_UNROLL for (int s = 0; s < length; ++s) by_real[s] = by_imag[s] = V{};
    EachCode(j, origin, [&](int atom, V real, V imag) __attribute__((always_inline)) {
      JAXBCS_UNROLL for (int s = 0; s < length; ++s) {
        by_real[s] += real * atoms[atom + s].v;
        if (Channels == 2) by_imag[s] += imag * atoms[atom + s].v;
      }
    });
    JAXBCS_UNROLL for (int s = 0; s < length; ++s) {
      float* at = image + origin + starts_[s];
      Store(at, Load<V>(at) + (Channels == 2 ? by_real[s] - Turn(by_imag[s]) : by_real[s]));
    }
  }

  JAXBCS_INLINE void AddProducts(int64_t j, int64_t origin, const float* image, Aligned* sums) const {
    if (IsEmpty(j)) return;
    const int length = Length();
    V x[kMost], turned[kMost];
    JAXBCS_UNROLL for (int s = 0; s < length; ++s) {
      x[s] = Load<V>(image + origin + starts_[s]);
      if (Channels == 2) turned[s] = Turn(x[s]);
    }
    EachCode(j, origin, [&](int atom, V real, V imag) __attribute__((always_inline)) {
      JAXBCS_UNROLL for (int s = 0; s < length; ++s) {
        const V sum = sums[atom + s].v + real * x[s];
        sums[atom + s].v = Channels == 2 ? sum + imag * turned[s] : sum;
      }
    });
  }

  const Patches& p_;
  const uint32_t* support_;
  std::vector<int64_t> starts_;  // of a patch's vectors from its origin
  std::vector<int> slots_;       // where each float of a patch lies in those vectors
  std::vector<Aligned> atoms_;   // the conjugated rows of each W, laid out alike
};

// Calls use(loops) with loops that are unrolled for complex 6x6 and 4x4x4 patches, or general.
template <typename Use>
void WithSparse(const Patches& p, const uint32_t* support, Use use) {
  constexpr int kWidest = std::max(kLanes, 8);
  if (p.channels == 1) return use(Sparse<1, 8, 0>(p, support));
  if (p.n == 36 && p.row_length == 6) return use(Sparse<2, kWidest, 6 * DivideUp(12, kWidest)>(p, support));
  if (p.n == 64 && p.row_length == 4) return use(Sparse<2, 8, 16>(p, support));
  use(Sparse<2, 8, 0>(p, support));
}

}  // namespace jaxbcs
