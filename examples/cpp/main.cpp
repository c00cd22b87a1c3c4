// Emulates a function of two inputs, then drives a chain on changing data.
#include <cmath>
#include <cstdio>
#include <krongp/krongp.hpp>

double simulator(double a, double b) { return std::sin(3 * a) * std::cos(b) + a * b; }

int main() try {
  krongp::Factor a, b;
  for (int i = 0; i < 12; ++i) a.points.push_back(i / 11.0);
  for (int j = 0; j < 9; ++j) b.points.push_back(j / 4.0);
  std::vector<double> y;  // the last factor runs fastest
  for (double u : a.points) {
    for (double v : b.points) y.push_back(simulator(u, v));
  }

  const krongp::Model model({a, b}, y);
  krongp::SampleOptions options;
  options.seed = 1;
  const krongp::Posterior posterior = model.sample(options);
  for (const auto& warning : posterior.warnings)
    std::printf("warning: %s\n", warning.message.c_str());

  const std::vector<double> point{0.5, 1.1};
  const double truth = simulator(point[0], point[1]);
  krongp::Prediction at(1);
  krongp::Emulator(posterior).predict_points(point, {}, {}, at.view());
  std::printf("truth %.4f, predicted %.4f in [%.4f, %.4f]\n", truth, at.mean[0], at.lower[0],
              at.upper[0]);

  // Inside an outer Gibbs sampler, y changes between steps.
  krongp::Chain chain(model, 1);
  for (double& value : y) value += 1000;
  chain.set_y(y);
  const double theta = chain.step(10).theta[0];
  std::printf("with y raised by 1000, theta is %.1f\n", theta);

  return at.lower[0] < truth && truth < at.upper[0] && std::abs(theta - 1000) < 50 ? 0 : 1;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
