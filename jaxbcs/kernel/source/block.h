// A piece of an image, with room for its padded spectrum, and the passes of the FFT over it.
#pragma once

#include <array>

#include "fft.h"

namespace jaxbcs {

// The transform along one axis, of `size` pixels padded with zeros. Pixel `origin` counts as position 0.
struct Transform {
  Transform(int size, int padded, int origin) : fft(padded), pixels(size) {
    for (int i = 0; i < size; ++i) pixels[i] = (i - origin + padded) % padded;
  }
  const std::vector<int>& frequencies() const { return fft.places(); }

  Fft fft;
  std::vector<int> pixels;  // where each lies in the FFT's line
};

class Block {
 public:
  static constexpr int kAxes = 4, kLast = kAxes - 1;
  static constexpr int64_t kLarge = 1 << 21;  // entries: threads share such a block, since one each costs memory
  using Index = std::array<int64_t, kAxes>;
  using Transforms = std::array<const Transform*, kAxes>;  // null along an axis that has none

  // Each row has `spare` entries after its end. All start as zero.
  Block(Index sizes, Transforms transforms, const Parallel& parallel, int spare = 0)
      : sizes_(sizes), padded_(sizes), transforms_(transforms), parallel_(parallel) {
    for (int axis = 0; axis < kAxes; ++axis)
      if (transforms[axis]) padded_[axis] = transforms[axis]->frequencies().size();
    steps_[kLast] = 1;
    plane_ = DivideUp(padded_[kLast] + spare, kLanes);
    for (int axis = kLast - 1; axis >= 0; --axis) {
      steps_[axis] = plane_ | 1;  // an odd step spreads a column over the cache
      plane_ = steps_[axis] * padded_[axis];
    }
    data_.resize(2 * plane_);
  }

  const Index& padded() const { return padded_; }

  // Vectors are counted along the rows, with the real and the imaginary parts in planes of their own.
  int64_t step(int axis) const { return steps_[axis]; }
  Complexes Get(int64_t at) const { return {data_[at], data_[plane_ + at]}; }
  void Put(int64_t at, Complexes z) { data_[at] = z.re, data_[plane_ + at] = z.im; }
  float* Real() { return reinterpret_cast<float*>(data_.data()); }
  float* Imaginary() { return Real() + plane_ * kLanes; }

  // Calls visit(index, first vector) for each row of the image, or of the spectrum.
  template <typename Visit>
  void EachRow(bool of_spectrum, Visit visit) {
    Index extents = of_spectrum ? padded_ : sizes_;
    extents[kLast] = 1;
    InChunks(Product(extents), 256, [&](int64_t first, int64_t end) {
      for (Index index = Unravel(first, extents); first < end; ++first, Advance(index, extents)) visit(index, Dot(index, steps_));
    });
  }

  // Transforms the axes from the last down to `first`. No line that holds only padding is touched.
  void Forward(int first = 0) {
    for (int axis = kLast; axis >= first; --axis)
      if (const Transform* t = transforms_[axis])
        Along(axis, t->pixels, t->frequencies(), [t](Complexes* line, Index) { t->fft.Forward(line); });
  }

  void Backward(int first = 0) {
    for (int axis = first; axis < kAxes; ++axis)
      if (const Transform* t = transforms_[axis])
        Along(axis, t->frequencies(), t->pixels, [t](Complexes* line, Index) { t->fft.Backward(line); });
  }

  // Hands over the lines along an axis, a vector of them at a time, with the index of the first.
  // Entry i is taken to line[in[i]], and comes back from line[out[i]].
  void Along(int axis, const std::vector<int>& in, const std::vector<int>& out,
             const std::function<void(Complexes* line, Index)>& change) {
    Index extents;
    for (int other = 0; other < kAxes; ++other) extents[other] = other < axis ? sizes_[other] : padded_[other];
    extents[kLast] = DivideUp(extents[kLast], kLanes);
    extents[axis] = 1;
    const int64_t lines = Product(extents), length = padded_[axis], step = steps_[axis];
    InChunks(axis == kLast ? DivideUp(lines, kLanes) : lines, 16, [&](int64_t first, int64_t end) {
      const std::unique_ptr<Complexes[]> line(new Complexes[length]);
      for (int64_t n = first; n < end; ++n) {
        if (int64_t(in.size()) < length) std::memset(line.get(), 0, length * sizeof(Complexes));
        if (axis == kLast) {
          int64_t rows[kLanes];  // lanes beyond the last row repeat it
          for (int lane = 0; lane < kLanes; ++lane) rows[lane] = Dot(Unravel(std::min(n * kLanes + lane, lines - 1), extents), steps_);
          ReadRows(rows, in, line.get());
          change(line.get(), Unravel(n * kLanes, extents));
          WriteRows(rows, out, line.get());
        } else {
          Index index = Unravel(n, extents);
          const int64_t start = Dot(index, steps_);
          index[kLast] *= kLanes;
          for (size_t i = 0; i < in.size(); ++i) line[in[i]] = Get(start + i * step);
          change(line.get(), index);
          for (size_t i = 0; i < out.size(); ++i) Put(start + i * step, line[out[i]]);
        }
      }
    });
  }

  static int64_t Dot(const Index& a, const Index& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]; }
  static int64_t Product(const Index& a) { return a[0] * a[1] * a[2] * a[3]; }

 private:
  static Index Unravel(int64_t n, const Index& extents) {
    Index index;
    for (int axis = kLast; axis >= 0; n /= extents[axis--]) index[axis] = n % extents[axis];
    return index;
  }

  static void Advance(Index& index, const Index& extents) {
    for (int axis = kLast; axis >= 0 && ++index[axis] == extents[axis]; --axis) index[axis] = 0;
  }

  void InChunks(int64_t count, int64_t length, const std::function<void(int64_t, int64_t)>& work) const {
    parallel_(DivideUp(count, length), [&](int64_t chunk) { work(chunk * length, std::min(count, (chunk + 1) * length)); });
  }

  void ReadRows(const int64_t* rows, const std::vector<int>& places, Complexes* line) const {
    for (int first = 0, size = places.size(); first < size; first += kLanes)
      for (int part = 0; part < 2; ++part) {
        const Floats* from = data_.data() + part * plane_ + first / kLanes;
        Floats tile[kLanes];
        JAXBCS_UNROLL for (int lane = 0; lane < kLanes; ++lane) tile[lane] = from[rows[lane]];
        Transpose(tile, kEachLane);
        JAXBCS_UNROLL for (int i = 0; i < kLanes; ++i)
          if (first + i < size) line[places[first + i]].*kParts[part] = tile[i];
      }
  }

  void WriteRows(const int64_t* rows, const std::vector<int>& places, const Complexes* line) {
    for (int first = 0, size = places.size(); first < size; first += kLanes)
      for (int part = 0; part < 2; ++part) {
        Floats tile[kLanes], *to = data_.data() + part * plane_ + first / kLanes;
        JAXBCS_UNROLL for (int i = 0; i < kLanes; ++i) tile[i] = first + i < size ? line[places[first + i]].*kParts[part] : Floats{};
        Transpose(tile, kEachLane);
        JAXBCS_UNROLL for (int lane = kLanes - 1; lane >= 0; --lane) to[rows[lane]] = tile[lane];  // repeats first
      }
  }

  static constexpr Floats Complexes::*kParts[] = {&Complexes::re, &Complexes::im};

  Index sizes_, padded_, steps_;
  Transforms transforms_;
  const Parallel& parallel_;
  int64_t plane_;
  std::vector<Floats> data_;
};

// Runs tasks that each fill a block: side by side, or one after another with the threads inside the block.
inline void EachBlock(const Parallel& parallel, int64_t count, int64_t entries,
                      const std::function<void(int64_t task, const Parallel& inside)>& work) {
  const Parallel serial = [](int64_t count, const std::function<void(int64_t)>& task) {
    for (int64_t i = 0; i < count; ++i) task(i);
  };
  const bool shared = count == 1 || entries > Block::kLarge;
  (shared ? serial : parallel)(count, [&](int64_t task) { work(task, shared ? parallel : serial); });
}

}  // namespace jaxbcs
