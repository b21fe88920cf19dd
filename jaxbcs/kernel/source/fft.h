// The FFT of any length, with one line in each vector lane.
#pragma once

#include <memory>

#include "vectors.h"

namespace jaxbcs {

// Working in place, it leaves frequency k at places()[k], which is also where the way back takes it from.
class Fft {
 public:
  explicit Fft(int length) : length_(length), roots_(length), places_(length) {
    for (int k = 0; k < length; ++k) {
      const double angle = -2 * std::acos(-1.0) * k / length;
      roots_[k] = {float(std::cos(angle)), float(std::sin(angle))};
    }
    for (int left = length; left > 1;) {
      int radix = left % 8 == 0 && left % 32 != 16 ? 8 : left % 4 == 0 ? 4 : 2;
      while (left % radix) ++radix;
      stages_.push_back({radix, left /= radix});
    }
    for (int k = 0; k < length; ++k) {
      int digits = k;
      for (const Stage& stage : stages_) places_[k] += digits % stage.radix * stage.span, digits /= stage.radix;
    }
  }

  const std::vector<int>& places() const { return places_; }

  // After the first stage the line falls into parts, each of which is finished while it is in the cache.
  void Forward(Complexes* line) const {
    if (stages_.empty()) return;
    Run<false>(stages_[0], line, length_);
    for (int part = stages_[0].span, first = 0; first < length_; first += part)
      for (size_t s = 1; s < stages_.size(); ++s) Run<false>(stages_[s], line + first, part);
  }

  // The adjoint of Forward: its inverse times the length.
  void Backward(Complexes* line) const {
    if (stages_.empty()) return;
    for (int part = stages_[0].span, first = 0; first < length_; first += part)
      for (size_t s = stages_.size() - 1; s > 0; --s) Run<true>(stages_[s], line + first, part);
    Run<true>(stages_[0], line, length_);
  }

 private:
  struct Turn {
    float re, im;
  };
  struct Stage {
    int radix, span;  // a butterfly joins `radix` points that are `span` apart
  };

  template <bool Back>
  void Run(Stage stage, Complexes* line, int count) const {
    switch (stage.radix) {
      case 2: return Butterflies<Back, 2>(stage.span, line, count);
      case 3: return Butterflies<Back, 3>(stage.span, line, count);
      case 4: return Butterflies<Back, 4>(stage.span, line, count);
      case 5: return Butterflies<Back, 5>(stage.span, line, count);
      case 8: return Butterflies<Back, 8>(stage.span, line, count);
      default: return PrimeButterflies<Back>(stage, line, count);
    }
  }

  // Exchanging the real and imaginary parts before and after a transform turns it into its conjugate.
  template <bool Back>
  static JAXBCS_INLINE Complexes Facing(Complexes z) { return Back ? Complexes{z.im, z.re} : z; }

  static JAXBCS_INLINE Complexes Turned(Complexes z, Turn w) { return {z.re * w.re - z.im * w.im, z.re * w.im + z.im * w.re}; }
  static JAXBCS_INLINE Complexes OverI(Complexes z) { return {z.im, -z.re}; }

  template <bool Back, int Radix>
  void Butterflies(int span, Complexes* line, int count) const {
    const int step = length_ / (Radix * span);
    const Turn* roots = roots_.data();
    for (Complexes* group = line; group < line + count; group += Radix * span)
      for (int j = 0; j < span; ++j) {
        Complexes z[Radix];
        JAXBCS_UNROLL for (int r = 0; r < Radix; ++r) z[r] = Facing<Back>(group[j + r * span]);
        if (!Back) Small(z);
        if (j) JAXBCS_UNROLL for (int r = 1; r < Radix; ++r) z[r] = Turned(z[r], roots[j * r * step]);
        if (Back) Small(z);
        JAXBCS_UNROLL for (int r = 0; r < Radix; ++r) group[j + r * span] = Facing<Back>(z[r]);
      }
  }

  // The plain sum, halved by pairing each point with its mirror image.
  template <bool Back>
  void PrimeButterflies(Stage stage, Complexes* line, int count) const {
    const int p = stage.radix, span = stage.span, step = length_ / (p * span), unit = length_ / p;
    const std::unique_ptr<Complexes[]> pairs(new Complexes[p]);
    for (Complexes* group = line; group < line + count; group += p * span)
      for (int j = 0; j < span; ++j) {
        const auto get = [&](int r) JAXBCS_LAMBDA {
          const Complexes z = Facing<Back>(group[j + r * span]);
          return Back ? Turned(z, roots_[j * r * step]) : z;
        };
        const auto put = [&](int r, Complexes z) JAXBCS_LAMBDA {
          group[j + r * span] = Facing<Back>(Back ? z : Turned(z, roots_[j * r * step]));
        };
        const Complexes first = get(0);
        Complexes total = first;
        for (int r = 1; r <= p / 2; ++r) {
          const Complexes a = get(r), b = get(p - r);
          pairs[r] = a + b, pairs[p - r] = a - b, total = total + pairs[r];
        }
        put(0, total);
        for (int k = 1; k <= p / 2; ++k) {
          Complexes even = first, odd = {};
          for (int r = 1, at = 0; r <= p / 2; ++r) {
            at += k * unit, at -= at >= length_ ? length_ : 0;
            even = even + pairs[r] * roots_[at].re, odd = odd + pairs[p - r] * roots_[at].im;
          }
          put(k, even - OverI(odd)), put(p - k, even + OverI(odd));
        }
      }
  }

  static JAXBCS_INLINE void Small(Complexes (&z)[2]) {
    const Complexes difference = z[0] - z[1];
    z[0] = z[0] + z[1], z[1] = difference;
  }

  static JAXBCS_INLINE void Small(Complexes (&z)[3]) {
    const Complexes sum = z[1] + z[2], even = z[0] - sum * 0.5f, odd = OverI(z[1] - z[2]) * 0.8660254038f;
    z[0] = z[0] + sum, z[1] = even + odd, z[2] = even - odd;
  }

  static JAXBCS_INLINE void Small(Complexes (&z)[4]) {
    const Complexes a = z[0] + z[2], b = z[0] - z[2], c = z[1] + z[3], d = OverI(z[1] - z[3]);
    z[0] = a + c, z[1] = b + d, z[2] = a - c, z[3] = b - d;
  }

  static JAXBCS_INLINE void Small(Complexes (&z)[5]) {
    constexpr float kCos1 = 0.3090169944f, kCos2 = -0.8090169944f, kSin1 = 0.9510565163f, kSin2 = 0.5877852523f;
    const Complexes a = z[1] + z[4], b = z[2] + z[3], c = OverI(z[1] - z[4]), d = OverI(z[2] - z[3]);
    const Complexes even1 = z[0] + a * kCos1 + b * kCos2, odd1 = c * kSin1 + d * kSin2;
    const Complexes even2 = z[0] + a * kCos2 + b * kCos1, odd2 = c * kSin2 - d * kSin1;
    z[0] = z[0] + a + b, z[1] = even1 + odd1, z[2] = even2 + odd2, z[3] = even2 - odd2, z[4] = even1 - odd1;
  }

  static JAXBCS_INLINE void Small(Complexes (&z)[8]) {
    constexpr float kHalfRoot = 0.7071067812f;
    Complexes even[4] = {z[0], z[2], z[4], z[6]}, odd[4] = {z[1], z[3], z[5], z[7]};
    Small(even), Small(odd);
    odd[1] = (OverI(odd[1]) + odd[1]) * kHalfRoot, odd[2] = OverI(odd[2]), odd[3] = (OverI(odd[3]) - odd[3]) * kHalfRoot;
    JAXBCS_UNROLL for (int k = 0; k < 4; ++k) z[k] = even[k] + odd[k], z[k + 4] = even[k] - odd[k];
  }

  int length_;
  std::vector<Turn> roots_;  // exp(-2 pi i k / length)
  std::vector<int> places_;
  std::vector<Stage> stages_;
};

}  // namespace jaxbcs
