#include "krongp/emulator.hpp"

#include "api/model_impl.hpp"
#include "predict/leave_out.hpp"
#include "predict/mixture.hpp"
#include "predict/simulation.hpp"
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

  // Calls use(kriging) at one of the points. A single one is kept for later calls.
  template <class Use>
  void with_kriging(Index which, const Use& use) {
    const auto make = [&] { return Kriging(model->calibrated(), points[which]); };
    points.size() == 1 ? use(single.get(make)) : use(make());
  }

  void predict(const Targets& targets, const PredictOptions& options, const PredictionView& out) {
    const Problem& problem = model->calibrated();
    const Students students({posterior_freedom(problem)}, options.level);
    check_output(out, targets.size);
    if (targets.size == 0) return;
    const std::vector<Targets> tiles = targets.tiles(problem);
    const bool mixed = points.size() > 1;
    for (std::size_t first = 0, last = 0; first < tiles.size(); first = last) {
      const Index offset = tiles[first].offset;
      Index size = 0;
      while (last < tiles.size() && (!mixed || size < std::max(kChunk, problem.design->size)))
        size += tiles[last++].size;
      const auto component = [&](Index which, double* location, double* scale) {
        with_kriging(which, [&](const Kriging& kriging) {
          std::vector<Kriging::Parts> parts(worker_count());
          parallel_for(Index(last - first), true, [&](Index i, int worker) {
            const Targets& tile = tiles[first + i];
            const Index at = tile.offset - offset;
            kriging.predict(tile, options.noise, parts[worker], location + at, scale + at);
            require_sound(location + at, tile.size);
            require_sound(scale + at, tile.size);
            if (!mixed) summarise_student(students, at, at + tile.size, out);
            advance_stage(!mixed);
          });
        });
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
  require(points.size == out.size * design.columns, "points has ", points.size, " numbers; pass ",
          design.columns, " for each of the ", out.size, " predictions");
  require_finite(points, "X");
  const Index size = Index(out.size);
  check_covariates(problem, covariates, double(size));
  Targets targets{false, {}, Shape(design.rank(), size), size, covariates.data};
  std::vector<Matrix> parts(design.rank());
  for (Index k = 0, first = 0; k < design.rank(); first += parts[k++].cols()) {
    parts[k] = as_matrix(points.data, size, design.columns)
                   .middleCols(first, Index(design.factors[k].factor.columns));
    targets.points.push_back(parts[k].data());
  }
  impl_->predict(targets, options, out);
}

void Emulator::leave_one_out(std::optional<std::size_t> factor, double level,
                             const PredictionView& out, const Control& control) const {
  Session session(control);
  const Problem& problem = impl_->model->calibrated();
  require(factor.value_or(0) < std::size_t(problem.design->rank()), "factor is ",
          factor.value_or(0), " but the model has ", problem.design->rank(), "; count them from 0");
  check_output(out, problem.design->size);
  const Index k = factor ? Index(*factor) : -1;
  const auto component = [&](Index which, double* location, double* scale) {
    impl_->with_kriging(which, [&](const Kriging& kriging) {
      factor ? leave_out_levels(kriging, k, location, scale)
             : leave_out_cells(kriging, location, scale);
    });
  };
  summarise_mixture(Index(impl_->points.size()), problem.design->size, component,
                    Students(freedoms_left(problem, k), level), out);
}

void Emulator::simulate(const std::vector<View>& axes, View covariates, std::size_t size,
                        bool noise, std::uint64_t seed, double* out, std::size_t room,
                        const Control& control) const {
  Session session(control);
  const Targets grid = grid_targets(impl_->model->calibrated(), axes, covariates);
  require(double(room) == double(size) * double(grid.size) && (out || room == 0),
          "the output has room for ", room, " values; pass room for ", size, " draws of ",
          grid.size);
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
        simulator.draw(random, noise, parts[worker], out + i * grid.size);
        require_sound(out + i * grid.size, grid.size);
        advance_stage();
      });
    });
  });
}

}  // namespace krongp
