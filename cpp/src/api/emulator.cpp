#include "krongp/emulator.hpp"

#include "api/model_impl.hpp"
#include "kernels/distances.hpp"
#include "predict/leave_out.hpp"
#include "predict/mixture.hpp"
#include "predict/simulation.hpp"
#include "predict/sobol.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A mixture is summarised over at least this many targets at a time.
constexpr Index kChunk = 1 << 17;

std::vector<double> parameter_rows(const Parameters& parameters, const std::vector<double>& xi,
                                   const std::vector<double>& nugget, std::size_t most) {
  require(most > 0, "draws is 0; pass at least 1");
  const std::size_t count = nugget.size(), used = std::min(most, count),
                    width = parameters.xi_size();
  require(xi.size() == count * width,
          "the result's xi does not match its model; pass it unchanged");
  std::vector<double> rows;
  for (std::size_t i = 0; i < used; ++i) {
    const auto at = std::size_t((double(i) + 0.5) * double(count) / double(used));
    const Vector row = parameters.join(&xi[at * width], nugget[at]);
    rows.insert(rows.end(), row.begin(), row.end());
  }
  return rows;
}

void check_covariates(const Problem& problem, View covariates, double targets) {
  const Index count = problem.mean->dense.rows();
  require(double(covariates.size) == targets * double(count), "covariates has ", covariates.size,
          " values but the model has ", count, " covariates, to be given at each of ", targets,
          " points");
  require_finite(covariates, "covariates");
}

Targets grid_targets(const Problem& problem, const std::vector<View>& axes, View covariates) {
  const Design& design = *problem.design;
  require(Index(axes.size()) == design.rank(), "axes has ", axes.size(),
          " factors but the model has ", design.rank(), "; pass new levels for each");
  Targets targets{true, {}, {}, 0, covariates.data};
  double size = 1;
  for (Index k = 0; k < design.rank(); ++k) {
    const Factor& factor = design.factors[k].factor;
    require(axes[k].size % factor.columns == 0, "the new axis ", factor.name, " has ", axes[k].size,
            " numbers; pass whole rows of ", factor.columns);
    require_finite(axes[k], "the new axis " + factor.name);
    if (design.factors[k].on_sphere)
      check_latitudes(axes[k].data, Index(axes[k].size / 2), "the new axis " + factor.name);
    targets.points.push_back(axes[k].data);
    size *= double(targets.counts.emplace_back(axes[k].size / factor.columns));
  }
  require_memory(size, text("a grid of ", size, " points"), "work on a part of it at a time");
  check_covariates(problem, covariates, size);
  targets.size = Index(size);
  return targets;
}

void check_output(const PredictionView& out, Index size) {
  require(Index(out.size) == size && (size == 0 || (out.mean && out.sd && out.lower && out.upper)),
          "the output has room for ", out.size, " values but there are ", size,
          " points; pass four arrays of that size");
}

void require_sound(const double* values, Index size) {
  if (std::isfinite(dot(values, values, size))) return;
  throw NumericalError(
      "the prediction overflows, since a point is too far from the data; check its units");
}

}  // namespace

struct Emulator::Impl {
  Impl(const Model& given, View parameters) : model(given.impl_) {
    const std::size_t width = model->problem.parameters->size();
    require(parameters.size > 0 && parameters.size % width == 0, "parameters has ", parameters.size,
            " values; pass one or more rows of ", width);
    for (std::size_t at = 0; at < parameters.size; at += width) {
      points.push_back(model->problem.parameters->to_unbounded({parameters.data + at, width}));
    }
  }

  // The model's problem, with any preconditioner that the points share.
  const Problem& prepared() {
    return prepared_.get(
        [&] { return preconditioned(model->calibrated(), points[points.size() / 2]); });
  }

  // What imputed cells add to the targets' variances, as Targets holds it. The points share the
  // probes and the estimate, which a few probes each would leave too rough for their own quantiles.
  Vector probed_hole_variances(const Targets& targets) {
    constexpr Index kMostPoints = 24;
    const Shape some = spread_indices(Index(points.size()), kMostPoints);
    const Index each = 1 + (probe_count(prepared()) - 1) / Index(some.size());
    begin_stage("imputing", each * Index(some.size()));
    Vector pooled = Vector::Zero(targets.size);
    for (Index i = 0; i < Index(some.size()); ++i) {
      with_kriging(some[i], [&](const Kriging& kriging) {
        Vector sums = Vector::Zero(targets.size);
        kriging.probe_hole_variances(targets, i * each, each, sums);
        pooled += kriging.variance_unit() / double(each * Index(some.size())) * sums;
      });
    }
    return pooled;
  }

  // Calls use(kriging) at one of the points. A single one is kept for later calls.
  template <class Use>
  void with_kriging(Index which, const Use& use, Index places = 0) {
    const auto make = [&] { return Kriging(prepared(), points[which], places); };
    const bool kept = points.size() == 1 &&
                      !(places > 0 && prepared().predicts_densely(points[0].data(), places));
    kept ? use(single.get(make)) : use(make());
  }

  void predict(Targets targets, const PredictOptions& options, const PredictionView& out) {
    const Problem& problem = prepared();
    const Students students({posterior_freedom(problem)}, options.level);
    const Index m = problem.width();
    check_output(out, targets.size * m);
    if (targets.size == 0) return;
    Vector probed;
    if (problem.imputes() && targets.size * Index(points.size()) > probe_count(problem))
      targets.hole_variances = (probed = probed_hole_variances(targets)).data();
    const std::vector<Targets> tiles = targets.prediction_tiles(problem);
    const bool mixed = points.size() > 1;
    const Index places = problem.long_factor < 0 ? 0 : targets.counts[problem.long_factor];
    for (std::size_t first = 0, last = 0; first < tiles.size(); first = last) {
      const Index offset = tiles[first].offset * m;
      Index size = 0;
      while (last < tiles.size() && (!mixed || size < std::max(kChunk, problem.design->size)))
        size += tiles[last++].size * m;
      const auto component = [&](Index which, double* location, double* scale) {
        const auto predict_tiles = [&](const Kriging& kriging) {
          std::vector<Kriging::Parts> parts(worker_count());
          // On a grid, the copies of a mask that repeats share their work across the tiles.
          const bool shared = targets.grid && problem.hole_path == HolePath::repeated;
          const Vector of_holes =
              shared ? Vector(kriging.variance_unit() * kriging.hole_variances(targets)) : Vector();
          parallel_for(Index(last - first), true, [&](Index i, int worker) {
            Targets tile = tiles[first + i];
            if (shared) tile.hole_variances = &of_holes[tile.offset];
            const Index at = tile.offset * m - offset;
            kriging.predict(tile, options.noise, parts[worker], location + at, scale + at);
            require_sound(location + at, tile.size * m);
            require_sound(scale + at, tile.size * m);
            if (!mixed) summarise_student(students, at, at + tile.size * m, out);
            advance_stage(!mixed);
          });
        };
        with_kriging(which, predict_tiles, places);
      };
      if (!mixed) {
        begin_stage("predicting", Index(tiles.size()));
        return component(0, out.mean, out.sd);
      }
      summarise_mixture(Index(points.size()), size, component, students,
                        {out.mean + offset, out.sd + offset, out.lower + offset, out.upper + offset,
                         std::size_t(size)});
    }
  }

  std::shared_ptr<Model::Impl> model;
  std::vector<Vector> points;
  Lazy<Kriging> single;

 private:
  Lazy<Problem> prepared_;
};

Emulator::Emulator(const Model& model, View parameters)
    : impl_(std::make_shared<Impl>(model, parameters)) {}

Emulator::Emulator(const Fit& fit)
    : Emulator(fit.model,
               parameter_rows(*fit.model.impl_->problem.parameters, fit.xi, {fit.nugget}, 1)) {}

Emulator::Emulator(const Posterior& posterior, std::size_t draws)
    : Emulator(posterior.model, parameter_rows(*posterior.model.impl_->problem.parameters,
                                               posterior.xi, posterior.nugget, draws)) {}

void Emulator::predict(const std::vector<View>& axes, View covariates,
                       const PredictOptions& options, const PredictionView& out,
                       const Control& control) const {
  Session session(control);
  impl_->predict(grid_targets(impl_->model->problem, axes, covariates), options, out);
}

void Emulator::predict_points(View points, View covariates, const PredictOptions& options,
                              const PredictionView& out, const Control& control) const {
  Session session(control);
  const Problem& problem = impl_->model->problem;
  const Design& design = *problem.design;
  const Index size = Index(out.size) / problem.width();
  require(Index(points.size) == size * design.columns, "points has ", points.size,
          " numbers; pass ", design.columns, " for each of the ", size, " predictions");
  require_finite(points, "X");
  check_covariates(problem, covariates, double(size));
  const Scattered scattered(design, as_matrix(points.data, size, design.columns), covariates.data);
  const Lattice lattice(problem, scattered.targets);
  if (lattice.places.empty()) return impl_->predict(scattered.targets, options, out);
  const Index m = problem.width();
  check_output(out, size * m);
  Prediction whole(lattice.targets.size * m);
  impl_->predict(lattice.targets, options, whole.view());
  for (const auto& [from, to] : {std::pair(&whole.mean, out.mean),
                                 {&whole.sd, out.sd},
                                 {&whole.lower, out.lower},
                                 {&whole.upper, out.upper}}) {
    for (Index i = 0; i < size; ++i)
      std::copy_n(from->data() + lattice.places[i] * m, m, to + i * m);
  }
}

void Emulator::leave_one_out(std::optional<std::size_t> factor, double level,
                             const PredictionView& out, const Control& control) const {
  Session session(control);
  const Problem& problem = impl_->model->calibrated();
  require(factor.value_or(0) < std::size_t(problem.design->rank()), "factor is ",
          factor.value_or(0), " but the model has ", problem.design->rank(), "; count them from 0");
  const Index size = problem.observations->cells() * problem.width();
  check_output(out, size);
  const Index k = factor ? Index(*factor) : -1;
  const auto component = [&](Index which, double* location, double* scale) {
    impl_->with_kriging(which,
                        [&](const Kriging& kriging) { leave_out(kriging, k, location, scale); });
  };
  summarise_mixture(Index(impl_->points.size()), size, component,
                    Students(freedoms_left(problem, k), level), out);
}

void Emulator::simulate(const std::vector<View>& axes, View covariates, std::size_t size,
                        bool noise, std::uint64_t seed, double* out, std::size_t room,
                        const Control& control) const {
  Session session(control);
  const Targets grid = grid_targets(impl_->model->calibrated(), axes, covariates);
  const Index each = grid.size * impl_->model->problem.width();
  require(double(room) == double(size) * double(each) && (out || room == 0),
          "the output has room for ", room, " values; pass room for ", size, " draws of ", each);
  if (room == 0) return;
  // Draw i takes the parameters at place i in a random order of them, which is then repeated.
  const Index count = Index(impl_->points.size()), draws = Index(size);
  Shape order(count);
  Random shuffle(seed, ~std::uint64_t(0));
  for (Index i = 0; i < count; ++i) {
    order[i] = i;
    std::swap(order[i], order[Index(shuffle.uniform() * double(i + 1))]);
  }
  begin_stage("simulating", draws);
  parallel_for(std::min(count, draws), true, [&](Index place, int) {
    impl_->with_kriging(order[place], [&](const Kriging& kriging) {
      const ConditionalSimulator simulator(kriging, grid);
      std::vector<Kriging::Parts> parts(worker_count());
      parallel_for((draws - place + count - 1) / count, true, [&](Index turn, int worker) {
        const Index i = place + turn * count;
        Random random(seed, i);
        simulator.draw(random, noise, parts[worker], out + i * each);
        require_sound(out + i * each, each);
        advance_stage();
      });
    });
  });
}

void Emulator::gradient(View points, double* out, std::size_t room, const Control& control) const {
  Session session(control);
  const Problem& problem = impl_->model->calibrated();
  const Index columns = problem.design->columns, count = Index(points.size) / columns,
              each = problem.width() * columns;
  require(
      Index(points.size) == count * columns && Index(room) == count * each && (out || room == 0),
      "points has ", points.size, " numbers and the output room for ", room, "; pass ", columns,
      " and ", each, " for each point");
  require_finite(points, "X");
  std::fill_n(out, room, 0.0);
  const auto rows = as_matrix(points.data, count, columns);
  const Scattered scattered(*problem.design, rows);
  const std::vector<Targets> tiles = scattered.targets.tiles(problem);
  const Index draws = Index(impl_->points.size());
  begin_stage("differentiating", draws);
  for (Index which = 0; which < draws && count > 0; ++which) {
    impl_->with_kriging(which, [&](const Kriging& kriging) {
      parallel_for(Index(tiles.size()), true, [&](Index i, int) {
        kriging.add_gradient(rows.middleRows(tiles[i].offset, tiles[i].size), 1 / double(draws),
                             out + tiles[i].offset * each);
      });
    });
    advance_stage();
  }
  require_sound(out, Index(room));
}

SobolIndices Emulator::sobol(const SobolOptions& options, const Control& control) const {
  Session session(control);
  const Problem& problem = impl_->model->calibrated();
  const Design& design = *problem.design;
  require(problem.mean->dense.rows() == 0,
          "the covariates are unknown between the design's points, so the indices are too; use a "
          "mean of monomials");
  // Some of the draws, as many as fit in this many numbers, stand for all.
  constexpr double kKeptNumbers = 3e7;
  constexpr Index kMostKept = 16;
  double numbers = double(design.size) * double(problem.width() + 2 * problem.mean->size() + 3);
  for (const auto& solver : design.solvers) numbers += 4 * solver->cost().storage;
  std::vector<std::unique_ptr<const Kriging>> kept;
  for (Index i : spread_indices(Index(impl_->points.size()),
                                std::clamp<Index>(Index(kKeptNumbers / numbers), 1, kMostKept)))
    kept.push_back(std::make_unique<Kriging>(impl_->prepared(), impl_->points[i]));
  const double count = double(kept.size()), freedom = posterior_freedom(problem);

  Predictor predictor{problem.width(), count * kept[0]->cost(), design.size, {}, {}, {}};
  predictor.mean = [&](const Matrix& rows) {
    Matrix sum = kept[0]->means(rows);
    for (std::size_t i = 1; i < kept.size(); ++i) sum += kept[i]->means(rows);
    return Matrix(sum / count);
  };
  predictor.sd = [&](const Matrix& rows) {
    const Matrix mean = predictor.mean(rows);
    Matrix sum = Matrix::Zero(mean.rows(), mean.cols()), location, scale;
    for (const auto& kriging : kept) {
      kriging->predict_rows(rows, false, location, scale);
      sum += (location - mean).cwiseAbs2() + freedom / (freedom - 2) * scale.cwiseAbs2();
    }
    return Matrix((sum / count).cwiseSqrt());
  };
  predictor.covariance = [&](const Matrix& rows) {
    return kept[0]->joint(Scattered(design, rows).targets);
  };
  return sobol_indices(predictor, chosen_box(options, design.box()), options);
}

std::vector<double> normal_crps(View observed, View mean, View sd) {
  require(mean.size == observed.size && sd.size == observed.size,
          "the three arrays differ in size; pass one number each for a value");
  std::vector<double> scores(observed.size);
  for (std::size_t i = 0; i < scores.size(); ++i) {
    const double error = observed[i] - mean[i], z = error / sd[i];
    scores[i] = sd[i] > 0 ? error * std::erf(z * M_SQRT1_2) +
                                sd[i] * (M_SQRT2 * std::exp(-z * z / 2) - 1) / std::sqrt(M_PI)
                          : std::abs(error);
  }
  return scores;
}

}  // namespace krongp
