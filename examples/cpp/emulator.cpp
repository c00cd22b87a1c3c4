// Loads the emulator that examples/epidemic.py exports, and predicts a run with its interval.
#include <cmath>
#include <cstdio>
#include <fstream>
#include <iterator>
#include <krongp/krongp.hpp>

int main(int count, char** arguments) try {
  std::ifstream file(count > 1 ? arguments[1] : "epidemic.kge", std::ios::binary);
  const std::string bytes(std::istreambuf_iterator<char>(file), {});
  const auto emulator = krongp::StackedEmulator::load(bytes.data(), bytes.size());

  const std::vector<double> point{0.45, 0.12, 4, 1e-3};  // contact, recovery, caution and seed
  krongp::Prediction ill(emulator.outputs());
  emulator.predict(point, 0.95, ill.view());

  // The mean alone is far quicker, and allocates nothing.
  std::vector<double> workspace(emulator.workspace_size()), mean(emulator.outputs());
  emulator.mean(point.data(), workspace.data(), mean.data());
  const std::size_t day = 11;  // of every second one
  std::printf("on day 24, %.4f are ill, in [%.4f, %.4f]\n", mean.at(day), ill.lower[day],
              ill.upper[day]);
  return !(std::abs(mean[day] - ill.mean[day]) < 1e-6);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
