// The C interface to a stacked emulator.
#include <cerrno>
#include <cstdio>
#include <system_error>

#include "api/c_support.hpp"

struct krongp_emulator {
  krongp::StackedEmulator emulator;
  krongp::Control control;
};

using namespace krongp;
using namespace krongp::c_interface;

namespace {

// A piece at a time, since a pipe has no size. What is no emulator is refused by its first piece.
std::string file_contents(const char* path) {
  const auto refuse = [&] {
    require(false, "the file ", path, " cannot be read (", std::generic_category().message(errno),
            "); check its path");
  };
  const auto close = [](std::FILE* file) { std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path, "rb"), close);
  if (!file) refuse();
  std::string bytes;
  char piece[4096];
  while (const std::size_t count = std::fread(piece, 1, sizeof piece, file.get())) {
    if (bytes.append(piece, count).compare(0, 7, "krongpE") != 0) break;
  }
  if (std::ferror(file.get())) refuse();
  return bytes;
}

View points_of(const krongp_emulator& own, const double* points, std::size_t count) {
  return array(points, count, own.emulator.inputs(), "points");
}

}  // namespace

void krongp_emulator_free(krongp_emulator* emulator) { delete emulator; }

int krongp_emulator_load(const void* bytes, size_t size, int threads, krongp_emulator** emulator) {
  return guarded([&] {
    auto& made = cleared(emulator);
    const Control control{threads, {}};
    made = new krongp_emulator{StackedEmulator::load(bytes, size, control), control};
  });
}

int krongp_emulator_load_file(const char* path, int threads, krongp_emulator** emulator) {
  return guarded([&] {
    auto& made = cleared(emulator);
    const std::string bytes = file_contents(&present(path, "path"));
    const Control control{threads, {}};
    made = new krongp_emulator{StackedEmulator::load(bytes.data(), bytes.size(), control), control};
  });
}

int krongp_emulator_build(const double* points, size_t runs, size_t inputs, const double* y,
                          size_t outputs, uint64_t seed, int threads, krongp_emulator** emulator) {
  return guarded([&] {
    auto& made = cleared(emulator);
    const Control control{threads, {}};
    const Factor factor{{points, points + extent(points, runs, inputs, "points")}, inputs};
    const StackedEmulator built =
        emulate({factor}, array(y, runs, outputs, "y"), outputs, {seed}, control);
    if (const std::size_t failed = built.selection().failed_runs)
      note({{Warning::Kind::accuracy,
             text(failed, " of ", runs, " runs failed, and are left out")}});
    made = new krongp_emulator{built, control};
  });
}

int krongp_emulator_save(const krongp_emulator* emulator, void* bytes, size_t room,
                         size_t* needed) {
  return guarded(
      [&] { copy_state(present(emulator, "emulator").emulator.save(), bytes, room, needed); });
}

int krongp_emulator_sizes(const krongp_emulator* emulator, size_t* inputs, size_t* outputs,
                          size_t* workspace) {
  return guarded([&] {
    const StackedEmulator& own = present(emulator, "emulator").emulator;
    if (inputs) *inputs = own.inputs();
    if (outputs) *outputs = own.outputs();
    if (workspace) *workspace = own.workspace_size();
  });
}

int krongp_emulator_mean(const krongp_emulator* emulator, const double* point, double* workspace,
                         double* out) {
  return guarded([&] { present(emulator, "emulator").emulator.mean(point, workspace, out); });
}

int krongp_emulator_predict(const krongp_emulator* emulator, const double* points, size_t count,
                            double level, double* out) {
  return guarded([&] {
    const krongp_emulator& own = present(emulator, "emulator");
    own.emulator.predict(points_of(own, points, count), level,
                         rows_of(out, extent(out, count, own.emulator.outputs(), "out")),
                         own.control);
  });
}

int krongp_emulator_gradient(const krongp_emulator* emulator, const double* points, size_t count,
                             double* out) {
  return guarded([&] {
    const krongp_emulator& own = present(emulator, "emulator");
    const View rows = points_of(own, points, count);
    own.emulator.gradient(rows, out, extent(out, rows.size, own.emulator.outputs(), "out"),
                          own.control);
  });
}

int krongp_emulator_simulate(const krongp_emulator* emulator, const double* points, size_t count,
                             size_t size, uint64_t seed, double* out) {
  return guarded([&] {
    const krongp_emulator& own = present(emulator, "emulator");
    const View rows = points_of(own, points, count);
    own.emulator.simulate(rows, size, seed, out,
                          extent(out, size, count * own.emulator.outputs(), "out"), own.control);
  });
}
