// The kernel's face to XLA: one FFI handler for each of build.py's TARGETS.
#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>

#include "coding.h"
#include "convolve.h"
#include "eigen.h"
#include "groups.h"
#include "matching.h"
#include "nufft.h"
#include "polar.h"
#include "sparse.h"
#include "union.h"
#include "xla/ffi/api/ffi.h"

namespace jaxbcs {
namespace {

namespace ffi = xla::ffi;
using Array = ffi::AnyBuffer;
using Ints = ffi::Span<const int64_t>;

float* Data(const Array& array) { return static_cast<float*>(array.untyped_data()); }

std::atomic<int> most_threads{1};

// The caller takes tasks too, and waits only for those under way, so a busy pool cannot stall it.
void RunOn(ffi::ThreadPool& pool, int64_t count, const std::function<void(int64_t)>& task) {
  struct Progress {
    std::atomic<int64_t> next{0}, done{0};
    std::atomic<bool> out_of_memory{false};
    std::mutex mutex;
    std::condition_variable finished;
  };
  const auto progress = std::make_shared<Progress>();
  const auto work = [progress, count, task = &task] {
    for (int64_t i; (i = progress->next++) < count;) {
      try {
        (*task)(i);
      } catch (const std::bad_alloc&) {
        progress->out_of_memory = true;
      }
      if (++progress->done == count) {
        std::lock_guard lock(progress->mutex);
        progress->finished.notify_one();
      }
    }
  };
  for (int64_t i = 1; i < std::min<int64_t>({count, most_threads, pool.num_threads()}); ++i)
    pool.Schedule(std::function<void()>(work));
  work();
  std::unique_lock lock(progress->mutex);
  progress->finished.wait(lock, [&] { return progress->done == count; });
  if (progress->out_of_memory) throw std::bad_alloc();
}

// Runs a loop on the pool's threads, and reports a lack of memory.
ffi::Error Guarded(ffi::ThreadPool& pool, const std::function<void(const Parallel&)>& loop) {
  try {
    loop([&](int64_t count, const auto& task) { RunOn(pool, count, task); });
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "the jaxbcs kernel ran out of memory");
  }
}

// A handler's remaining buffers.
struct Buffers {
  ffi::RemainingArgs arguments;
  ffi::RemainingRets results;

  template <typename T>
  const T* In(int i) const { return static_cast<const T*>(arguments.get<ffi::AnyBuffer>(i)->untyped_data()); }
  template <typename T>
  T* Out(int i) const { return static_cast<T*>(results.get<ffi::AnyBuffer>(i).value()->untyped_data()); }
  int64_t Length(int i, int axis) const { return arguments.get<ffi::AnyBuffer>(i)->dimensions()[axis]; }
  int64_t Order(int i) const { return arguments.get<ffi::AnyBuffer>(i)->dimensions().back(); }
  int64_t Matrices(int i) const { return arguments.get<ffi::AnyBuffer>(i)->element_count() / (Order(i) * Order(i)); }
  int Channels(int i) const { return arguments.get<ffi::AnyBuffer>(i)->element_type() == ffi::C64 ? 2 : 1; }
  Floor AsFloor(int i) const { return {In<float>(i), arguments.get<ffi::AnyBuffer>(i)->element_count() > 1}; }
};

template <template <int> typename Loops, typename Use, typename... Arguments>
void With(Use use, const Patches& p, const Arguments&... arguments) {
  p.channels == 2 ? use(Loops<2>(p, arguments...)) : use(Loops<1>(p, arguments...));
}

void KeepAbove(const Patches& p, const Parallel& parallel, const Buffers& b) {
  With<Coder>([&](const auto& coder) { *b.Out<float>(1) = coder.KeepAbove(b.AsFloor(0), b.Out<uint32_t>(0)); }, p, parallel);
}

void KeepLargest(const Patches& p, const Parallel& parallel, const Buffers& b) {
  const int64_t s = std::max(*b.In<int32_t>(0), 1);
  With<Coder>([&](const auto& coder) { *b.Out<float>(1) = coder.KeepLargest(s, b.Out<uint32_t>(0), b.Out<float>(2)); },
              p, parallel);
}

void Cluster(const Patches& p, const Parallel& parallel, const Buffers& b) {
  With<Coder>([&](const auto& coder) { coder.Cluster(b.AsFloor(0), b.Out<int32_t>(0)); }, p, parallel);
}

template <typename Use>
void WithCodes(Use use, const Patches& p, const Parallel& parallel, const uint32_t* support) {
  p.clusters > 1 ? With<SparseUnion>(use, p, parallel, support) : With<Sparse>(use, p, parallel, support);
}

void Synthesize(const Patches& p, const Parallel& parallel, const Buffers& b) {
  WithCodes([&](const auto& codes) { codes.Synthesize(p.spare); }, p, parallel, b.In<uint32_t>(0));
  p.canvas->Fold(p.spare, b.Out<float>(0));
}

void Cross(const Patches& p, const Parallel& parallel, const Buffers& b) {
  const float* other = p.canvas->Wrap(parallel, b.In<float>(1), p.spare);
  WithCodes([&](const auto& codes) { codes.Cross(other, b.Out<float>(0)); }, p, parallel, b.In<uint32_t>(0));
}

using Loop = void (*)(const Patches&, const Parallel&, const Buffers&);

auto Handler(Loop loop) {
  return ffi::Ffi::Bind()
      .Ctx<ffi::ThreadPool>()
      .Arg<ffi::AnyBuffer>()
      .Arg<ffi::AnyBuffer>()
      .Arg<ffi::Buffer<ffi::S32>>()
      .RemainingArgs()
      .Ret<ffi::Buffer<ffi::F32>>()  // room for canvases, (canvas, channel, *span)
      .RemainingRets()
      .Attr<Ints>("positions")
      .Attr<Ints>("patch")
      .Attr<Ints>("stride")
      .To([loop](ffi::ThreadPool pool, ffi::AnyBuffer image, ffi::AnyBuffer W, ffi::Buffer<ffi::S32> labels,
                 ffi::RemainingArgs arguments, ffi::ResultBuffer<ffi::F32> room, ffi::RemainingRets results,
                 Ints positions, Ints patch, Ints stride) {
        Patches p;
        const int64_t* span = room->dimensions().begin() + 2;
        const Canvas canvas(patch.size(), image.dimensions().begin(), span, p.channels = room->dimensions()[1]);
        p.canvas = &canvas;
        p.image = room->typed_data(), p.spare = room->typed_data() + canvas.size();
        p.W = Data(W);
        p.clusters = W.dimensions()[0];
        p.Arrange(patch.size(), span, positions.begin(), patch.begin(), stride.begin());
        p.labels = int64_t(labels.element_count()) == p.count ? labels.typed_data() : nullptr;
        if (W.element_type() != image.element_type() || W.dimensions()[1] != p.n || p.n > kMaxPatch)
          return ffi::Error::InvalidArgument("W does not suit the image's type or its patches");
        return Guarded(pool, [&](const Parallel& parallel) {
          canvas.Wrap(parallel, Data(image), room->typed_data());
          loop(p, parallel, {arguments, results});
        });
      });
}

// Returns how many entries lie between neighbours along an axis, or 0 if the array broadcasts along it.
int64_t Step(const Array& array, size_t axis) {
  const auto shape = array.dimensions();
  int64_t step = shape[axis] > 1;
  while (++axis < shape.size()) step *= shape[axis];
  return step;
}

// The arrays are (..., set, coil, *image), each with length 1 where it has no such axis.
// `transformed` has a flag for each axis of the image.
ffi::Error Convolve(ffi::ThreadPool pool, Array x, Array maps, Array spectrum, ffi::Result<Array> out, Ints transformed) {
  const size_t rank = x.dimensions().size(), image = rank - transformed.size();
  std::vector<Convolution::Axis> axes;
  for (size_t i = 0; i < rank; ++i)
    axes.push_back({std::max(out->dimensions()[i], maps.dimensions()[i]),
                    i >= image && transformed[i - image] ? spectrum.dimensions()[i] : 0, Step(x, i), Step(maps, i),
                    Step(spectrum, i), Step(*out, i)});
  const Convolution::Axis sets = axes[image - 2], coils = axes[image - 1];
  axes.erase(axes.begin() + image - 2, axes.begin() + image);
  return Guarded(pool, [&](const Parallel& parallel) {
    if (out->element_count())
      Convolution(Data(x), Data(maps), Data(spectrum), sets, coils, axes).Run(parallel, Data(*out), out->element_count());
  });
}

auto ConvolveHandler() {
  return ffi::Ffi::Bind().Ctx<ffi::ThreadPool>().Arg<Array>().Arg<Array>().Arg<Array>().Ret<Array>()
      .Attr<Ints>("transformed").To(Convolve);
}

// The input and the positions have equally many leading axes, which broadcast.
auto NufftHandler(decltype(&Nufft::Forward) method) {
  return ffi::Ffi::Bind().Ctx<ffi::ThreadPool>().Arg<Array>().Arg<Array>().Arg<Array>().Ret<Array>()
      .Attr<Ints>("shape").Attr<Ints>("grid").Attr<Ints>("toeplitz")
      .To([method](ffi::ThreadPool pool, Array in, Array positions, Array corrections, ffi::Result<Array> out, Ints shape,
                   Ints grid, Ints toeplitz) {
        const int leading = positions.dimensions().size() - 2;
        int64_t count = 1;
        for (int axis = 0; axis < leading; ++axis) count *= out->dimensions()[axis];
        return Guarded(pool, [&](const Parallel& parallel) {
          const Nufft nufft(shape.size(), shape.begin(), grid.begin(), toeplitz.begin(), Data(corrections),
                            positions.dimensions()[leading]);
          EachBlock(parallel, count, nufft.entries(), [&](int64_t task, const Parallel& inside) {
            float *from = Data(in), *at = Data(positions), *to = Data(*out);
            for (int axis = leading - 1; axis >= 0; task /= out->dimensions()[axis--]) {
              const int64_t i = task % out->dimensions()[axis];
              from += 2 * i * Step(in, axis), at += i * Step(positions, axis), to += 2 * i * Step(*out, axis);
            }
            (nufft.*method)(from, at, to, inside);
          });
        });
      });
}

// For loops whose arguments are all arrays.
auto PlainHandler(void (*loop)(const Parallel&, const Buffers&)) {
  return ffi::Ffi::Bind().Ctx<ffi::ThreadPool>().RemainingArgs().RemainingRets().To(
      [loop](ffi::ThreadPool pool, ffi::RemainingArgs arguments, ffi::RemainingRets results) {
        return Guarded(pool, [&](const Parallel& parallel) { loop(parallel, {arguments, results}); });
      });
}

void FitGroups(const Parallel& parallel, const Buffers& b) {
  const Groups groups{b.In<float>(0), b.Length(0, 0), b.Length(1, 0), b.Channels(0), int(b.Length(1, 1)), int(b.Length(2, 0)),
                      b.In<int32_t>(1), b.In<int32_t>(2), b.In<float>(3), *b.In<float>(4)};
  groups.Fit(parallel, b.Out<float>(0), b.Out<int32_t>(1), b.Out<float>(2), b.Out<float>(3));
}

void Eigh(const Parallel& parallel, const Buffers& b) {
  const int64_t count = b.Matrices(0), m = b.Order(0);
  parallel(DivideUp(count, kLanes), [&](int64_t task) {
    const int64_t first = task * kLanes;
    Eigen eigen;
    eigen.Run(b.In<float>(0) + first * m * m, std::min<int64_t>(kLanes, count - first), m,
              b.Out<float>(0) + first * m * m, b.Out<float>(1) + first * m);
  });
}

void Polars(const Parallel& parallel, const Buffers& b) {
  const int64_t n = b.Order(0), size = n * n * b.Channels(0);
  parallel(b.Matrices(0), [&](int64_t k) {
    const auto run = [&](const auto& polar) { polar.Run(b.In<float>(0) + k * size, b.Out<float>(0) + k * size); };
    b.Channels(0) == 2 ? run(Polar<2>(n)) : run(Polar<1>(n));
  });
}

void Match(const Parallel& parallel, const Buffers& b) {
  const int group = b.results.get<Array>(0).value()->dimensions()[1];
  Matcher(b.In<float>(0), b.In<int32_t>(2), b.Length(2, 0), b.In<int32_t>(3), b.Length(3, 0))
      .Run(parallel, b.In<int32_t>(1), b.Length(1, 0), group, b.Out<int32_t>(0));
}

}  // namespace
}  // namespace jaxbcs

#define JAXBCS_EXPORT extern "C" __attribute__((visibility("default")))
#define JAXBCS_HANDLER(name, make)                              \
  JAXBCS_EXPORT XLA_FFI_Error* name(XLA_FFI_CallFrame* frame) { \
    using namespace jaxbcs;                                     \
    static const auto* handler = make.release();                \
    return handler->Call(frame);                                \
  }

JAXBCS_HANDLER(jaxbcs_keep_above, Handler(KeepAbove))
JAXBCS_HANDLER(jaxbcs_keep_largest, Handler(KeepLargest))
JAXBCS_HANDLER(jaxbcs_cluster, Handler(Cluster))
JAXBCS_HANDLER(jaxbcs_synthesize, Handler(Synthesize))
JAXBCS_HANDLER(jaxbcs_cross, Handler(Cross))
JAXBCS_HANDLER(jaxbcs_eigh, PlainHandler(Eigh))
JAXBCS_HANDLER(jaxbcs_polar, PlainHandler(Polars))
JAXBCS_HANDLER(jaxbcs_fit_groups, PlainHandler(FitGroups))
JAXBCS_HANDLER(jaxbcs_match, PlainHandler(Match))
JAXBCS_HANDLER(jaxbcs_convolve, ConvolveHandler())
JAXBCS_HANDLER(jaxbcs_nufft, NufftHandler(&Nufft::Forward))
JAXBCS_HANDLER(jaxbcs_nufft_adjoint, NufftHandler(&Nufft::Adjoint))
JAXBCS_HANDLER(jaxbcs_toeplitz, NufftHandler(&Nufft::Toeplitz))
JAXBCS_HANDLER(jaxbcs_blur, NufftHandler(&Nufft::Blur))

JAXBCS_EXPORT void jaxbcs_set_threads(int threads) { jaxbcs::most_threads = threads; }
