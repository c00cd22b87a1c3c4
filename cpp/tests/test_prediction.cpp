#include "harness.hpp"

using namespace krongp;

void predictions_match_dense(double nugget, bool holes) {
  const std::vector<Factor> factors{axis(15), axis(4, 0.2)};
  Values y = drawn(factors, 1, nugget);
  if (holes) y[5] = y[6] = y[30] = NAN;
  ModelOptions options;
  options.nugget = nugget;
  const Values xi{4, 2}, first{0.33, 0.9}, second{0.5};
  const Emulator emulator(Model(factors, y, options).condition(xi));

  Prediction grid(2), points(1), cells(60), levels(60);
  emulator.predict({first, second}, {}, {}, grid.view());
  emulator.predict_points(Values{0.9, 0.5}, {}, {}, points.view());
  CHECK_NEAR(grid.mean[0], Dense(factors, y, xi, nugget).predict({0.33, 0.5}), 1e-9);
  CHECK_NEAR(grid.upper[1], points.upper[0], 1e-9);

  emulator.leave_one_out({}, 0.95, cells.view());
  emulator.leave_one_out(0, 0.95, levels.view());
  Values rest = y;
  rest[0] = NAN;
  CHECK_NEAR(cells.mean[0], Dense(factors, rest, xi, nugget).predict({0, 0}), 1e-9);
  rest[1] = rest[2] = rest[3] = NAN;
  CHECK_NEAR(levels.mean[0], Dense(factors, rest, xi, nugget).predict({0, 0}), 1e-9);

  Values draws(2000);
  emulator.simulate({first, second}, {}, 1000, false, 1, draws.data(), draws.size());
  double inside = 0;
  for (std::size_t i = 0; i < draws.size(); ++i)
    inside += draws[i] > grid.lower[i % 2] && draws[i] < grid.upper[i % 2];
  CHECK_NEAR(inside / 2000, 0.95, 0.02);

  CHECK_THROWS(InputError, emulator.predict({first}, {}, {}, grid.view()));
  CHECK_THROWS(InputError, emulator.predict({first, first}, {}, {}, grid.view()));
  CHECK_THROWS(InputError, emulator.leave_one_out(2, 0.95, cells.view()));
}

void mixtures_do_not_depend_on_threads() {
  const std::vector<Factor> factors{axis(12), axis(11)};
  Values y = drawn(factors, 3, 0.05);
  y[17] = NAN;
  ModelOptions options;
  options.estimate_nugget = true;
  SampleOptions run;
  run.draws = 30;
  run.warmup = 30;
  const Emulator emulator(Model(factors, y, options).sample(run, {2, {}}), 24);
  const Values fine = axis(220).points;
  Prediction one(220 * 220), three(220 * 220);
  emulator.predict({fine, fine}, {}, {}, one.view(), {1, {}});
  emulator.predict({fine, fine}, {}, {}, three.view(), {3, {}});
  CHECK(one.lower == three.lower && one.sd == three.sd);
  CHECK(one.lower[500] < one.mean[500] && one.mean[500] < one.upper[500]);
}

int main() {
  for (double nugget : {0.0, 0.05}) {
    for (bool holes : {false, true}) predictions_match_dense(nugget, holes);
  }
  mixtures_do_not_depend_on_threads();
  return failures > 0;
}
