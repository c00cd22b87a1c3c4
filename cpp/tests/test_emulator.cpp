// Stacked emulators through both interfaces, and their reader on damaged bytes.
#include <krongp/krongp.h>

#include <cstdlib>
#include <cstring>
#include <thread>

#include "simulator.hpp"

using namespace krongp;

void it_predicts_a_simulator(const StackedEmulator& emulator) {
  const Runs fresh(200, 2);
  Prediction found(fresh.y.size());
  emulator.predict(fresh.points, 0.95, found.view());
  double squares = 0, covered = 0;
  for (std::size_t i = 0; i < fresh.y.size(); ++i) {
    squares += std::pow(found.mean[i] - fresh.y[i], 2);
    covered += found.lower[i] <= fresh.y[i] && fresh.y[i] <= found.upper[i];
  }
  CHECK(std::sqrt(squares / double(fresh.y.size())) < 0.02);
  CHECK(covered / double(fresh.y.size()) > 0.8);
}

void threads_share_it_through_the_c_interface(const StackedEmulator& built) {
  const std::string bytes = built.save();
  krongp_emulator* emulator = nullptr;
  std::size_t inputs = 0, outputs = 0, room = 0;
  CHECK(krongp_emulator_load(bytes.data(), bytes.size(), 1, &emulator) == KRONGP_OK);
  CHECK(krongp_emulator_sizes(emulator, &inputs, &outputs, &room) == KRONGP_OK);
  CHECK(inputs == Runs::kInputs && outputs == Runs::kOutputs);
  const std::size_t count = 40;
  const Runs fresh(count, 3);
  Prediction wanted(fresh.y.size());
  built.predict(fresh.points, 0.9, wanted.view());
  std::vector<Values> means(4, Values(fresh.y.size())), all(4, Values(4 * fresh.y.size()));
  std::vector<std::thread> threads;
  for (std::size_t t = 0; t < means.size(); ++t) {
    threads.emplace_back([&, t] {
      Values workspace(room);
      for (std::size_t i = 0; i < count; ++i)
        krongp_emulator_mean(emulator, &fresh.points[i * inputs], workspace.data(),
                             &means[t][i * outputs]);
      krongp_emulator_predict(emulator, fresh.points.data(), count, 0.9, all[t].data());
    });
  }
  for (std::thread& thread : threads) thread.join();
  for (std::size_t t = 0; t < means.size(); ++t) {
    for (std::size_t i = 0; i < fresh.y.size(); ++i) {
      CHECK_NEAR(means[t][i], wanted.mean[i], 1e-7);
      CHECK(all[t][3 * fresh.y.size() + i] == wanted.upper[i]);
    }
  }
  Values workspace(room), slopes(outputs * inputs), draws(3 * outputs), point{0.5, NAN};
  CHECK(krongp_emulator_mean(emulator, point.data(), workspace.data(), draws.data()) ==
        KRONGP_BAD_INPUT);
  CHECK(krongp_emulator_mean(emulator, point.data(), nullptr, draws.data()) == KRONGP_BAD_INPUT);
  point[1] = 0.5;
  CHECK(krongp_emulator_gradient(emulator, point.data(), 1, slopes.data()) == KRONGP_OK);
  CHECK_NEAR(slopes[0], 3 * std::cos(1.5), 0.05);
  CHECK(krongp_emulator_simulate(emulator, point.data(), 1, 3, 1, draws.data()) == KRONGP_OK);
  CHECK_NEAR(draws[2 * outputs], std::sin(1.5) + 0.5, 0.05);
  krongp_emulator_free(emulator);
  CHECK(krongp_emulator_load_file("no such file", 1, &emulator) == KRONGP_BAD_INPUT && !emulator);
}

void the_c_interface_builds_the_same(const Runs& runs, const StackedEmulator& built) {
  krongp_emulator* emulator = nullptr;
  CHECK(krongp_emulator_build(runs.points.data(), runs.y.size() / Runs::kOutputs, Runs::kInputs,
                              runs.y.data(), Runs::kOutputs, 0, 1, &emulator) == KRONGP_OK);
  std::string bytes(built.save().size(), ' ');
  std::size_t needed = 0;
  CHECK(krongp_emulator_save(emulator, bytes.data(), bytes.size(), &needed) == KRONGP_OK);
  CHECK(bytes == built.save());
  krongp_emulator_free(emulator);
}

// So that damage gets past the checksum, to the checks behind it.
void reseal(std::string& bytes) {
  std::uint64_t sum = 0xcbf29ce484222325;
  for (std::size_t i = 0; i + 8 < bytes.size(); ++i)
    sum = (sum ^ std::uint8_t(bytes[i])) * 0x100000001b3;
  for (std::size_t i = 0; i < 8; ++i) bytes[bytes.size() - 8 + i] = char(sum >> 8 * i);
}

// Whether the bytes load. If so they must be usable, or say why not.
bool loads(const std::string& bytes) {
  const Control one{1, {}};
  std::optional<StackedEmulator> emulator;
  try {
    emulator = StackedEmulator::load(bytes.data(), bytes.size(), one);
    const Values point(emulator->inputs(), 0.5);
    Values workspace(emulator->workspace_size()), out(emulator->outputs() * point.size());
    Prediction found(emulator->outputs());
    emulator->held_out();
    emulator->mean(point.data(), workspace.data(), out.data());
    emulator->predict(point, 0.95, found.view(), one);
    emulator->gradient(point, out.data(), out.size(), one);
    emulator->simulate(point, 1, 1, out.data(), emulator->outputs(), one);
  } catch (const InputError&) {
  } catch (const NumericalError&) {
    CHECK(emulator.has_value());
  }
  return emulator.has_value();
}

// KRONGP_FUZZ_CASES sets the number of random cases.
void damaged_bytes_are_refused_or_harmless(const StackedEmulator& emulator) {
  const std::string good = emulator.save();
  const std::size_t words = good.size() / 8;
  CHECK(loads(good));
  for (std::size_t at = 0; at < good.size(); at += 7) {
    std::string flipped = good;
    flipped[at] ^= 1;
    CHECK(!loads(flipped) && !loads(good.substr(0, at)));
  }
  const double numbers[] = {0, -1, 1, 1e-300, 1e300, -1e300, 699, -699, INFINITY, NAN};
  const std::int64_t wholes[] = {
      -1, 1, 2, 3, 1000, std::int64_t(1) << 31, std::int64_t(1) << 61, INT64_MAX, INT64_MIN};
  const char* setting = std::getenv("KRONGP_FUZZ_CASES");
  std::mt19937_64 random(1);
  std::size_t loaded = 0, cases = 2 * words + (setting ? std::atol(setting) : 1500);
  for (std::size_t trial = 0; trial < cases; ++trial) {
    std::string bytes = good;
    // First each word in turn is moved by one, both ways, which is what trips a count.
    const bool sweep = trial < 2 * words;
    for (std::size_t edits = sweep ? 1 : 1 + random() % 3; edits > 0; --edits) {
      const std::size_t at = 8 * (sweep ? trial / 2 : 1 + random() % (bytes.size() / 8 - 1));
      std::uint64_t word;
      std::memcpy(&word, &bytes[at], 8);
      const auto kind = sweep ? 0 : random() % 6;
      word = kind == 0 ? word + 2 * (trial % 2) - 1 : word ^ std::uint64_t(1) << random() % 64;
      if (kind == 2) std::memcpy(&word, &numbers[random() % std::size(numbers)], 8);
      if (kind == 3) word = wholes[random() % std::size(wholes)];
      if (kind == 4) std::memcpy(&word, &good[8 * (random() % words)], 8);
      std::memcpy(&bytes[at], &word, 8);
      if (kind == 5) random() % 2 ? bytes.erase(at, 8) : bytes.insert(at, 8, '\0');
    }
    reseal(bytes);
    loaded += loads(bytes);
  }
  CHECK(loaded > cases / 10 && loaded < cases);
}

int main() {
  const Runs runs(24, 1);
  const StackedEmulator emulator = runs.emulator();
  it_predicts_a_simulator(emulator);
  threads_share_it_through_the_c_interface(emulator);
  the_c_interface_builds_the_same(runs, emulator);
  damaged_bytes_are_refused_or_harmless(Runs(10, 1).emulator());

  Runs grid(0, 0);
  for (double a : axis(5).points) {
    for (double b : axis(4).points) grid.add(a, b);
  }
  std::fill_n(&grid.y[6 * Runs::kOutputs], Runs::kOutputs, NAN);
  const StackedEmulator on_grid = emulate({axis(5), axis(4)}, grid.y, Runs::kOutputs);
  CHECK(on_grid.selection().failed_runs == 1);
  threads_share_it_through_the_c_interface(on_grid);
  damaged_bytes_are_refused_or_harmless(on_grid);
  return failures > 0;
}
