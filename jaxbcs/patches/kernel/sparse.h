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
        EachPatch(2 * pair + parity, length, [=](const Site& site) JAXBCS_LAMBDA { AddPatch(site, image); });
      });
  }

  void Cross(const Parallel& parallel, const float* image, float* result) const {
    const int64_t parts = std::clamp<int64_t>(p_.count / 4096 / p_.clusters, 2, 128), length = DivideUp(p_.count, parts);
    std::vector<std::vector<Aligned>> sums(parts);
    parallel(parts, [&](int64_t part) {
      sums[part].resize(atoms_.size());
      Aligned* into = sums[part].data();
      EachPatch(part, length, [=](const Site& site) JAXBCS_LAMBDA { AddProducts(site, image, into); });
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

  // -i times complex numbers is Signs() * Swap<1>(them). With that, complex products become real ones.
  template <size_t... Lane>
  static JAXBCS_INLINE V Signs(std::index_sequence<Lane...>) { return V{(Lane % 2 ? -1.0f : 1.0f)...}; }
  static JAXBCS_INLINE V Signs() { return Signs(std::make_index_sequence<Lanes>()); }

  // What the loops need of one patch. These are copies, which no store makes the compiler read again.
  struct Site {
    const float* source;
    const Aligned* atoms;
    int64_t starts[kMost];
    int64_t origin, first_atom;
    const uint32_t* support;
  };

  JAXBCS_INLINE int Words() const { return Fixed ? 2 : p_.words; }

  // Calls use(site) for each patch of a chunk that has non-zeros.
  template <typename Use>
  JAXBCS_INLINE void EachPatch(int64_t chunk, int64_t length, Use use) const {
    Site site{p_.image, atoms_.data()};
    JAXBCS_UNROLL for (int s = 0; s < Length(); ++s) site.starts[s] = starts_[s];
    const uint32_t* support = support_;
    p_.Walk(chunk, length, [&](int64_t j, int64_t origin) JAXBCS_LAMBDA {
      site.support = support + j * Words();
      uint32_t any = 0;
      for (int word = 0; word < Words(); ++word) any |= site.support[word];
      if (!any) return;
      site.origin = origin;
      site.first_atom = p_.Label(j) * p_.n * Length();
      use(site);
    });
  }

  // Calls use(where the row's atom starts, real part, imaginary part) for each non-zero of a patch.
  template <typename Use>
  JAXBCS_INLINE void EachCode(const Site& site, Use use) const {
    const int length = Length();
    V x[kMost];
    JAXBCS_UNROLL for (int s = 0; s < length; ++s) x[s] = Load<V>(site.source + site.origin + site.starts[s]);
    for (int word = 0; word < Words(); word += 2)
      for (uint64_t rows = site.support[word] | uint64_t{word + 1 < Words() ? site.support[word + 1] : 0} << 32; rows; rows &= rows - 1) {
        const int64_t atom = site.first_atom + int64_t{32 * word + __builtin_ctzll(rows)} * length;
        V real = {}, imag = {};
        JAXBCS_UNROLL for (int s = 0; s < length; ++s) {
          real += site.atoms[atom + s].v * x[s];
          if (Channels == 2) imag += site.atoms[atom + s].v * Swap<1>(x[s]);
        }
        use(atom, Spread<1>(real), Spread<1>(imag * Signs()));
      }
  }

  JAXBCS_INLINE void AddPatch(const Site& site, float* image) const {
    const int length = Length();
    V sum[kMost];
    JAXBCS_UNROLL for (int s = 0; s < length; ++s) sum[s] = V{};
    EachCode(site, [&](int64_t atom, V real, V imag) JAXBCS_LAMBDA {
      JAXBCS_UNROLL for (int s = 0; s < length; ++s) {
        const V w = site.atoms[atom + s].v;
        sum[s] += real * w;
        if (Channels == 2) sum[s] -= imag * Signs() * Swap<1>(w);
      }
    });
    JAXBCS_UNROLL for (int s = 0; s < length; ++s) {
      float* at = image + site.origin + site.starts[s];
      Store(at, Load<V>(at) + sum[s]);
    }
  }

  JAXBCS_INLINE void AddProducts(const Site& site, const float* image, Aligned* sums) const {
    const int length = Length();
    V x[kMost];
    JAXBCS_UNROLL for (int s = 0; s < length; ++s) x[s] = Load<V>(image + site.origin + site.starts[s]);
    EachCode(site, [&](int64_t atom, V real, V imag) JAXBCS_LAMBDA {
      JAXBCS_UNROLL for (int s = 0; s < length; ++s) {
        const V sum = sums[atom + s].v + real * x[s];
        sums[atom + s].v = Channels == 2 ? sum + imag * Signs() * Swap<1>(x[s]) : sum;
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
