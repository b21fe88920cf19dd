// out[s] = sum over the coils c of conj(maps[s, c]) IFFT(spectrum FFT(pad(sum over the sets t of maps[t, c] x[t]))).
#pragma once

#include <deque>

#include "block.h"

namespace jaxbcs {

class Convolution {
  static constexpr int kLines = 64;  // how many lines a block takes, where the transformed axes do not fill the lanes
  static constexpr int kTasks = 8;   // with fewer blocks than this, the coils are split into groups as well
  static constexpr int kRowsAhead = 8;

 public:
  // Steps are in entries, and 0 where an array broadcasts. Rows of x, maps and out are contiguous.
  struct Axis {
    int64_t size = 1, padded = 0;  // padded is 0 along an axis that is not transformed
    int64_t x = 0, maps = 0, spectrum = 0, out = 0;
  };

  // Up to three of the `axes` are transformed, and at least one.
  Convolution(const float* x, const float* maps, const float* spectrum, Axis sets, Axis coils, const std::vector<Axis>& axes)
      : x_(x), maps_(maps), spectrum_(spectrum), sets_(sets), coils_(coils) {
    const int last = axes.size() - 1;
    const int transformed = std::count_if(axes.begin(), axes.end(), [](const Axis& axis) { return axis.padded; });
    const int across = !axes[last].padded ? last : transformed == 1 ? last - 1 : -1;
    for (int i = last, slot = Block::kLast; i >= 0; --i) {
      const Axis& axis = axes[i];
      if (axis.padded) {
        transforms_[first_ = slot] = &plans_.emplace_back(axis.size, axis.padded, 0);
        scale_ /= axis.padded, entries_ *= axis.padded;
      } else {
        cuts_.push_back({axis, i == across ? kLines : 1, i == across ? slot : -1});
        blocks_ *= DivideUp(axis.size, cuts_.back().length), entries_ *= std::min(axis.size, cuts_.back().length);
      }
      if (axis.padded || i == across) {
        sizes_[slot] = axis.size;
        x_steps_[slot] = axis.x, map_steps_[slot] = axis.maps, spectrum_steps_[slot] = axis.spectrum, out_steps_[slot] = axis.out;
        --slot;
      }
    }
  }

  void Run(const Parallel& parallel, float* out, int64_t out_entries) const {
    const int64_t groups = entries_ > Block::kLarge ? 1 : std::min(coils_.size, DivideUp(kTasks, blocks_));
    const int64_t floats = 2 * out_entries, piece = 1 << 15;
    const std::unique_ptr<float[]> shares(new float[(groups - 1) * floats]);
    EachBlock(parallel, blocks_ * groups, entries_, [&](int64_t task, const Parallel& inside) {
      const int64_t group = task % groups;
      RunBlock(task / groups, coils_.size * group / groups, coils_.size * (group + 1) / groups, inside,
               group ? &shares[(group - 1) * floats] : out);
    });
    if (groups == 1) return;
    parallel(DivideUp(floats, piece), [&](int64_t task) {
      for (int64_t i = task * piece; i < std::min(floats, (task + 1) * piece); i += 2 * kLanes) {
        const int64_t left = (floats - i) / 2;
        Complexes sum = LoadPairs(out + i, left);
        for (int64_t group = 1; group < groups; ++group) sum = sum + LoadPairs(&shares[(group - 1) * floats + i], left);
        StorePairs(out + i, sum, left);
      }
    });
  }

 private:
  using Index = Block::Index;

  // An axis that is not transformed is cut into pieces. One may be an axis of the block, in this slot.
  struct Cut {
    Axis axis;
    int64_t length;
    int slot;
  };

  void RunBlock(int64_t number, int64_t first_coil, int64_t end_coil, const Parallel& parallel, float* out) const {
    const float *x = x_, *maps = maps_, *spectrum = spectrum_;
    Index sizes = sizes_;
    for (const auto& [axis, length, slot] : cuts_) {
      const int64_t pieces = DivideUp(axis.size, length), start = number % pieces * length;
      number /= pieces;
      x += 2 * start * axis.x, maps += 2 * start * axis.maps, spectrum += start * axis.spectrum, out += 2 * start * axis.out;
      if (slot >= 0) sizes[slot] = std::min(length, axis.size - start);
    }
    Block block(sizes, transforms_, parallel);
    const int64_t width = sizes[Block::kLast];
    for (int64_t coil = first_coil; coil < end_coil; ++coil) {
      const auto map_row = [&](const Index& row, int64_t set) {
        return maps + 2 * (Block::Dot(row, map_steps_) + set * sets_.maps + coil * coils_.maps);
      };
      block.EachRow(false, [&](const Index& row, int64_t start) {
        for (int64_t set = 0; set < sets_.size; ++set) {
          const float *map = map_row(row, set), *from = x + 2 * (Block::Dot(row, x_steps_) + set * sets_.x);
          for (int64_t i = 0, at = start; i < width; i += kLanes, ++at) {
            Prefetch(map + 2 * i, map_steps_), Prefetch(from + 2 * i, x_steps_);
            const Complexes seen = LoadPairs(map + 2 * i, width - i) * LoadPairs(from + 2 * i, width - i);
            block.Put(at, set ? block.Get(at) + seen : seen);
          }
        }
      });
      block.Forward(first_ + 1);
      Filter(block, spectrum);
      block.Backward(first_ + 1);
      block.EachRow(false, [&](const Index& row, int64_t start) {
        for (int64_t set = 0; set < sets_.size; ++set) {
          const float* map = map_row(row, set);
          float* to = out + 2 * (Block::Dot(row, out_steps_) + set * sets_.out);
          for (int64_t i = 0, at = start; i < width; i += kLanes, ++at) {
            Prefetch(map + 2 * i, map_steps_), Prefetch(to + 2 * i, out_steps_);
            const Complexes share = Conjugate(LoadPairs(map + 2 * i, width - i)) * block.Get(at);
            StorePairs(to + 2 * i, coil > first_coil ? LoadPairs(to + 2 * i, width - i) + share : share, width - i);
          }
        }
      });
    }
  }

  // Asks for the same columns some rows on. A block's rows may be too short for the CPU to see them coming.
  static JAXBCS_INLINE void Prefetch(const float* now, const Index& steps) {
    const uintptr_t later = uintptr_t(now) + kRowsAhead * steps[Block::kLast - 1] * 2 * sizeof(float);
    __builtin_prefetch(reinterpret_cast<void*>(later)), __builtin_prefetch(reinterpret_cast<void*>(later + sizeof(Floats)));
  }

  // Along the first transformed axis, a line goes forth, is weighted and comes back in one visit.
  void Filter(Block& block, const float* spectrum) const {
    const Transform& t = *transforms_[first_];
    const int across = first_ == Block::kLast ? Block::kLast - 1 : Block::kLast;
    const int64_t step = spectrum_steps_[first_], lane_step = spectrum_steps_[across];
    const float scale = scale_;
    block.Along(first_, t.pixels, t.pixels, [&](Complexes* line, Index index) {
      const int64_t lanes = std::min<int64_t>(kLanes, block.padded()[across] - index[across]);
      const float* from = spectrum + Block::Dot(index, spectrum_steps_);
      t.fft.Forward(line);
      for (const int place : t.frequencies()) {
        line[place] = line[place] * (scale * LoadEvery(from, lane_step, lanes));
        from += step;
      }
      t.fft.Backward(line);
    });
  }

  const float *x_, *maps_, *spectrum_;
  Axis sets_, coils_;
  std::vector<Cut> cuts_;
  std::deque<Transform> plans_;
  Block::Transforms transforms_{};
  Index sizes_{1, 1, 1, 1}, x_steps_{}, map_steps_{}, spectrum_steps_{}, out_steps_{};
  int first_;
  int64_t blocks_ = 1, entries_ = 1;
  double scale_ = 1;
};

}  // namespace jaxbcs
