#include "krongp/stacked_emulator.hpp"

#include "ensemble/search.hpp"
#include "predict/mixture.hpp"
#include "predict/simulation.hpp"
#include "predict/sobol.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Points are taken this many at a time, or fewer where their results would exceed the second
// number.
constexpr Index kPointsAtOnce = 256, kResultsAtOnce = 1 << 20;

void require_no_overflow(const double* values, Index size) {
  if (as_vector(values, size).allFinite()) return;
  throw NumericalError(
      "the prediction overflows, since a point is too far from the runs; check its units");
}

// From a Student t on an output's standardised scale to entry `at` of the results.
void summarise_output(const Scale& output, const Students::Entry& student, double location,
                      double scale, const PredictionView& out, Index at) {
  out.mean[at] = output.to_user(location);
  out.sd[at] = output.slope(out.mean[at]) * scale * student.unit_sd;
  out.lower[at] = output.to_user(location - student.quantile * scale);
  out.upper[at] = output.to_user(location + student.quantile * scale);
}

}  // namespace

struct StackedEmulator::Impl {
  explicit Impl(Record given)
      : record(std::move(given)),
        scaling(record.runs, record.logged_inputs, record.logged_outputs) {
    const Ensemble runs = scaling.standardised(record.runs, false);
    std::vector<const Record::Entry*> entries;
    double parts = 0;
    for (const Record::Entry& entry : record.entries) {
      if (entry.estimates.u.size() == 0) continue;
      require(entry.estimates.u.cols() == runs.columns() + 1 &&
                  entry.estimates.warp.bends.size() ==
                      entry.estimates.candidate.warped * runs.columns(),
              kDamagedEmulator);
      if (shared < 0 && entry.estimates.candidate.form == Form::shared)
        shared = Index(entries.size());
      entries.push_back(&entry);
      Vector& own = weights.emplace_back(Vector::Constant(outputs(), entry.weight));
      for (Index i = 0; i < record.own_weights.rows(); ++i)
        own[record.apart[i]] = record.own_weights(i, &entry - record.entries.data());
      counts.push_back(own.maxCoeff() > 0);
      parts += double(entry.estimates.u.rows());
    }
    require(shared >= 0, kDamagedEmulator);
    double numbers = 4 * double(runs.y.size()) * double(entries.size()) +
                     parts * (parts + 8 * double(runs.y.rows()));
    for (Index size : runs.shape())
      numbers +=
          double(size) * double(size) * (2 * parts + double(runs.columns() * entries.size()));
    require_memory(numbers, "this emulator", "use fewer runs or outputs");
    members.resize(entries.size());
    begin_stage("building the emulator", Index(entries.size()));
    parallel_for(Index(entries.size()), true, [&](Index i, int) {
      members[i] = std::make_unique<Member>(runs, entries[i]->estimates);
      if (counts[i]) members[i]->expand(weights[i]);
      advance_stage();
    });
    describe(runs);
  }

  void describe(const Ensemble& runs) {
    for (const auto& [estimates, score, weight] : record.entries) {
      const Candidate& own = estimates.candidate;
      selection.candidates.push_back({kFormNames[Index(own.form)], kKernelChoices[own.kernel].name,
                                      own.linear ? "linear" : "constant", own.warped == 1, score,
                                      weight});
    }
    for (Index t = 0; t < record.scales_tried.rows(); ++t)
      selection.scales.push_back({std::size_t(record.scales_tried(t, 0)),
                                  std::size_t(record.scales_tried(t, 1)),
                                  record.scales_tried(t, 2)});
    selection.logged_inputs = record.logged_inputs,
    selection.logged_outputs = record.logged_outputs;
    for (const Scale& input : scaling.inputs) selection.constant_inputs.push_back(input.unit == 0);
    for (Index i = 0; i < runs.y.rows(); ++i) selection.runs += runs.ran(i);
    selection.failed_runs = record.failed_runs, selection.folds = record.folds;
    selection.trials = record.trials;
    selection.outputs_apart.assign(record.apart.begin(), record.apart.end());
    double squares = 0;
    for (Index i = 0; i < record.held_mean.rows(); ++i) {
      for (Index j = 0; j < record.held_mean.cols(); ++j)
        squares += std::pow(
            record.held_mean(i, j) - runs.y(record.held_cells[i], record.scored_outputs[j]), 2);
    }
    selection.score = std::sqrt(squares / double(record.held_mean.size()));
    selection.freedom = record.freedom;
    constexpr double kNormalQuantile = 1.959963984540054;  // of a 95% interval
    selection.stretch =
        record.stretch * Student(record.freedom).upper_quantile(0.025) / kNormalQuantile;
  }

  Index inputs() const { return Index(scaling.inputs.size()); }
  Index outputs() const { return Index(scaling.outputs.size()); }

  Matrix standardised(View points) const {
    require(points.size % inputs() == 0 && (points.data || points.size == 0), "points has ",
            points.size, " numbers; pass whole rows of ", inputs());
    return scaling.standardised(as_matrix(points.data, Index(points.size) / inputs(), inputs()));
  }

  // Calls task(first, rows) on runs of the points, whose results are `width` numbers each.
  template <class Task>
  static void in_pieces(const char* stage, const Matrix& points, Index width, const Task& task) {
    const Index step = std::clamp<Index>(kResultsAtOnce / width, 1, kPointsAtOnce),
                pieces = (points.rows() + step - 1) / step;
    begin_stage(stage, pieces);
    parallel_for(pieces, true, [&](Index piece, int) {
      task(piece * step,
           points.middleRows(piece * step, std::min(step, points.rows() - piece * step)));
      advance_stage();
    });
  }

  // These two are on standardised scales.
  Matrix locations(const MatrixIn& points) const {
    Matrix sum = Matrix::Zero(points.rows(), outputs());
    for (std::size_t i = 0; i < members.size(); ++i) {
      if (counts[i]) sum += members[i]->means(points) * weights[i].asDiagonal();
    }
    return sum;
  }

  void predict(const MatrixIn& points, bool noise, Matrix& location, Matrix& scale) const {
    Blend blend;
    for (std::size_t i = 0; i < members.size(); ++i) {
      if (!counts[i]) continue;
      members[i]->predict(points, noise, location, scale);
      blend.add(weights[i], location, scale);
    }
    location = blend.mean();
    scale = blend.sd() * record.stretches.asDiagonal();
  }

  Matrix to_user(Matrix values) const {
    for (Index i = 0; i < values.rows(); ++i) {
      for (Index j = 0; j < values.cols(); ++j)
        values(i, j) = scaling.outputs[j].to_user(values(i, j));
    }
    return values;
  }

  const Record record;
  const Scaling scaling;
  std::vector<std::unique_ptr<Member>> members;
  std::vector<Vector> weights;  // by member and output
  Flags counts;                 // whether a member has any
  Index shared = -1;            // the member whose correlations joint draws take
  Selection selection;
};

StackedEmulator StackedEmulator::load(const void* bytes, std::size_t size, const Control& control) {
  Session session(control);
  require(bytes || size == 0, "bytes is a null pointer; pass what an emulator's export wrote");
  Record record = read_record({static_cast<const char*>(bytes), size});
  try {
    return StackedEmulator(std::make_shared<Impl>(std::move(record)));
  } catch (const NumericalError&) {
    throw InputError(kDamagedEmulator);
  }
}

std::string StackedEmulator::save() const { return to_bytes(impl_->record); }
std::size_t StackedEmulator::inputs() const { return impl_->inputs(); }
std::size_t StackedEmulator::outputs() const { return impl_->outputs(); }
const Selection& StackedEmulator::selection() const { return impl_->selection; }

HeldOut StackedEmulator::held_out() const {
  const Record& record = impl_->record;
  const Students students({record.freedom}, 0.95);
  HeldOut out{{record.scored_outputs.begin(), record.scored_outputs.end()},
              {},
              Prediction(record.held_mean.size())};
  for (Index i = 0, at = 0; i < record.held_mean.rows(); ++i) {
    for (Index j : record.scored_outputs) {
      out.observed.push_back(record.runs.y(record.held_cells[i], j));
      summarise_output(impl_->scaling.outputs[j], students[0], record.held_mean.data()[at],
                       record.held_scale.data()[at], out.prediction.view(), at);
      ++at;
    }
  }
  return out;
}

std::size_t StackedEmulator::workspace_size() const {
  Index most = 0;
  for (const auto& member : impl_->members) most = std::max(most, member->room());
  return std::size_t(impl_->inputs() + most);
}

void StackedEmulator::mean(const double* point, double* workspace, double* out) const {
  const Impl& own = *impl_;
  require(point && workspace && out,
          "the point, the workspace or out is a null pointer; pass arrays");
  own.scaling.standardise(point, workspace);
  std::fill_n(out, own.outputs(), 0.0);
  for (std::size_t i = 0; i < own.members.size(); ++i) {
    if (own.counts[i]) own.members[i]->add_mean(workspace, workspace + own.inputs(), out);
  }
  for (Index j = 0; j < own.outputs(); ++j) out[j] = own.scaling.outputs[j].to_user(out[j]);
  require_no_overflow(out, own.outputs());
}

void StackedEmulator::predict(View points, double level, const PredictionView& out,
                              const Control& control) const {
  Session session(control);
  const Impl& own = *impl_;
  const Matrix rows = own.standardised(points);
  const Index m = own.outputs();
  const Students students({own.record.freedom}, level);
  require(Index(out.size) == rows.rows() * m &&
              (out.size == 0 || (out.mean && out.sd && out.lower && out.upper)),
          "the output has room for ", out.size, " values; pass four arrays of ", rows.rows() * m);
  own.in_pieces("predicting", rows, m, [&](Index first, const MatrixIn& piece) {
    Matrix location, scale;
    own.predict(piece, true, location, scale);
    for (Index at = 0; at < location.size(); ++at)
      summarise_output(own.scaling.outputs[at % m], students[0], location.data()[at],
                       scale.data()[at], out, first * m + at);
    for (const double* values : {out.mean, out.sd})
      require_no_overflow(values + first * m, location.size());
  });
}

void StackedEmulator::gradient(View points, double* out, std::size_t room,
                               const Control& control) const {
  Session session(control);
  const Impl& own = *impl_;
  const Matrix rows = own.standardised(points);
  const Index m = own.outputs(), p = own.inputs();
  require(Index(room) == rows.rows() * m * p && (out || room == 0), "the output has room for ",
          room, " values; pass room for ", rows.rows() * m * p);
  std::fill_n(out, room, 0.0);
  own.in_pieces("differentiating", rows, m * p, [&](Index first, const MatrixIn& piece) {
    Matrix slopes = Matrix::Zero(piece.rows() * m, piece.cols());
    for (std::size_t i = 0; i < own.members.size(); ++i) {
      if (own.counts[i]) own.members[i]->add_gradient(piece, own.weights[i], slopes.data());
    }
    const Matrix means = own.to_user(own.locations(piece));
    for (Index at = 0; at < slopes.rows(); ++at) {
      const double outer = own.scaling.outputs[at % m].slope(means.data()[at]);
      for (Index a = 0; a < slopes.cols(); ++a) {
        const Index c = own.scaling.active[a];
        out[(first * m + at) * p + c] =
            outer * slopes(at, a) / own.scaling.inputs[c].slope(points[(first + at / m) * p + c]);
      }
    }
    require_no_overflow(out + first * m * p, slopes.rows() * p);
  });
}

// Each value has the Student t that predict() gives. Their correlations, between points and between
// outputs, are those of the best candidate with shared ranges.
void StackedEmulator::simulate(View points, std::size_t size, std::uint64_t seed, double* out,
                               std::size_t room, const Control& control) const {
  Session session(control);
  const Impl& own = *impl_;
  const Matrix rows = own.standardised(points);
  const Index count = rows.rows(), m = own.outputs();
  require(double(room) == double(size) * double(count * m) && (out || room == 0),
          "the output has room for ", room, " values; pass room for ", size, " draws of ",
          count * m);
  if (room == 0) return;
  require(count <= kMaxLevels, "X has ", count, " points but a joint draw allows ", kMaxLevels,
          "; use fewer");
  require_memory(4 * double(count) * double(count + m), "a joint draw", "use fewer points");
  Matrix location, scale;
  own.predict(rows, true, location, scale);
  const Matrix between_points = correlation_root(own.members[own.shared]->covariance(rows, true));
  const Matrix between_outputs = own.members[own.shared]->shared_part().output_root();
  begin_stage("simulating", Index(size));
  parallel_for(Index(size), true, [&](Index draw, int) {
    Random random(seed, draw);
    const Vector white = random.student_stretch(own.record.freedom) *
                         standard_normals(between_points.cols() * between_outputs.rows(), random);
    Matrix errors = Matrix::Zero(count, m);
    if (white.size() > 0)
      errors = product(product(between_points, as_matrix(white.data(), between_points.cols(),
                                                         between_outputs.rows())),
                       between_outputs);
    as_matrix(out + draw * count * m, count, m) =
        own.to_user(location + scale.cwiseProduct(errors));
    advance_stage();
  });
}

SobolIndices StackedEmulator::sobol(const SobolOptions& options, const Control& control) const {
  Session session(control);
  const Impl& own = *impl_;
  Matrix box(own.inputs(), 2);
  for (Index c = 0; c < own.inputs(); ++c)
    box(c, 0) = own.record.runs.column(c).minCoeff(),
           box(c, 1) = own.record.runs.column(c).maxCoeff();
  box = chosen_box(options, box);
  Predictor predictor{own.outputs(), 0, own.record.runs.y.rows(), {}, {}, {}};
  for (std::size_t i = 0; i < own.members.size(); ++i)
    predictor.cost += own.counts[i] ? own.members[i]->cost() : 0;
  predictor.mean = [&](const Matrix& points) {
    return own.to_user(own.locations(own.scaling.standardised(points)));
  };
  predictor.sd = [&](const Matrix& points) {
    Matrix location, scale;
    own.predict(own.scaling.standardised(points), false, location, scale);
    for (Index at = 0; at < scale.size(); ++at) {
      const Scale& output = own.scaling.outputs[at % own.outputs()];
      // A normal with the same 95% interval.
      scale.data()[at] *= own.selection.stretch / own.record.stretch *
                          output.slope(output.to_user(location.data()[at]));
    }
    return scale;
  };
  predictor.covariance = [&](const Matrix& points) {
    return own.members[own.shared]->covariance(own.scaling.standardised(points), false);
  };
  return sobol_indices(predictor, box, options);
}

struct EmulatorSearch::Impl {
  Impl(Ensemble runs, Index failed, std::uint64_t seed) : search(std::move(runs), failed, seed) {
    publish();
  }

  void publish() {
    jobs.clear();
    for (const Job& job : search.jobs()) jobs.push_back(to_bytes(job));
  }

  Search search;
  std::vector<std::string> jobs;
};

EmulatorSearch::EmulatorSearch(std::vector<Factor> factors, View y, std::size_t outputs,
                               const EmulateOptions& options, const Control& control) {
  Session session(control);
  for (std::size_t k = 0; k < factors.size(); ++k) {
    if (factors[k].name.empty()) factors[k].name = text(k);
  }
  Index failed = 0;
  Ensemble runs = Ensemble::of(std::move(factors), y, Index(outputs), failed);
  impl_ = std::make_unique<Impl>(std::move(runs), failed, options.seed);
}

EmulatorSearch::EmulatorSearch(EmulatorSearch&&) noexcept = default;
EmulatorSearch::~EmulatorSearch() = default;

const std::vector<std::string>& EmulatorSearch::jobs() const { return impl_->jobs; }
const char* EmulatorSearch::stage() const { return impl_->search.stage(); }

std::string EmulatorSearch::run(const std::string& job, const Control& control) {
  Session session(control);
  return to_bytes(run_trial(read_job(job)));
}

void EmulatorSearch::record(const std::vector<std::string>& results, const Control& control) {
  Session session(control);
  std::vector<Trial> trials;
  for (const std::string& result : results) trials.push_back(read_trial(result));
  Search next = impl_->search;  // An interruption leaves the stage as it was.
  next.record(std::move(trials));
  impl_->search = std::move(next);
  impl_->publish();
}

StackedEmulator EmulatorSearch::finish(const Control& control) const {
  Session session(control);
  return StackedEmulator(std::make_shared<StackedEmulator::Impl>(impl_->search.finish()));
}

StackedEmulator emulate(std::vector<Factor> factors, View y, std::size_t outputs,
                        const EmulateOptions& options, const Control& control) {
  EmulatorSearch search(std::move(factors), y, outputs, options, control);
  while (!search.jobs().empty()) {
    std::vector<std::string> results(search.jobs().size());
    {
      Session session(control);
      begin_stage(search.stage());
      parallel_for(Index(results.size()), true, [&](Index i, int) {
        results[i] = to_bytes(run_trial(read_job(search.jobs()[i])));
      });
    }
    search.record(results, control);
  }
  return search.finish(control);
}

}  // namespace krongp
