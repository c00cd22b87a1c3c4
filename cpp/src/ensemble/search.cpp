#include "ensemble/search.hpp"

#include "support/session.hpp"

namespace krongp {
namespace {

// Candidates are scored on this many outputs at most, and on fewer where the runs are so many that
// they would take more than the second count of numbers.
constexpr Index kScoredOutputs = 700, kScoredNumbers = 1 << 21, kFewestScored = 8;
// An input spans decades if it is positive and its ends have this ratio.
constexpr double kWideRatio = 30;
// One input changes its scale if that raises the log likelihood by this much for each output; and
// one output goes against the others if that divides its loss by the second number.
constexpr double kClearLikelihood = 2, kClearLoss = 2;
// Logarithms, of inputs or of outputs, must each divide the loss by this much to be worth their
// risk.
constexpr double kLogPenalty = 1.1;
// The flops for each stage from the warps on, and for each form: on one core, up to half a minute.
constexpr double kStageFlops = 6e11;
// Learning the warps costs about as much as this many candidates with shared ranges.
constexpr double kWarpCandidates = 4;
// The kernels, the best by shared ranges, with which the other forms are tried, but for separate
// outputs.
constexpr std::size_t kKernelsForForms = 3;
// Beyond this many outputs, fitting each one alone would be noise as well as cost.
constexpr Index kMostSeparate = 32;
// The candidate by which scales are compared, and warps are learnt.
constexpr Candidate kProbe{Form::shared, 0, 0, 0};

Index count_of(const Flags& flags) { return std::count(flags.begin(), flags.end(), true); }

// Whether the runs are spread more evenly in an input's logarithm than in the input.
bool designed_in_logs(Vector values) {
  std::sort(values.begin(), values.end());
  const double low = values[0], high = values[values.size() - 1],
               median = values[values.size() / 2];
  return std::abs(std::log(median / low) / std::log(high / low) - 0.5) <
         std::abs((median - low) / (high - low) - 0.5);
}

Matrix rows_of(const Matrix& y, const Shape& cells) {
  Matrix out(cells.size(), y.cols());
  for (Index i = 0; i < out.rows(); ++i) out.row(i) = y.row(cells[i]);
  return out;
}

}  // namespace

Search::Search(Ensemble runs, Index failed_runs, std::uint64_t seed)
    : runs_(std::move(runs)),
      failed_runs_(failed_runs),
      seed_(seed),
      positive_(positive_outputs(runs_)) {
  const Index p = runs_.columns();
  require(runs_.y.rows() > 1,
          "there are too few distinct runs, only one; add runs, ten for each input if you can");
  const Scaling plain(runs_, Flags(p), Flags(runs_.y.cols()));
  Shape varying;
  for (Index j = 0; j < runs_.y.cols(); ++j) {
    if (plain.outputs[j].unit > 0) varying.push_back(j);
  }
  require(!varying.empty(),
          "y is the same in every run, so there is nothing to emulate; check the data");
  const Index most = std::clamp(kScoredNumbers / runs_.y.rows(), kFewestScored, kScoredOutputs);
  for (Index i : spread_indices(Index(varying.size()), most)) scored_outputs_.push_back(varying[i]);
  all_scored_ = scored_outputs_.size() == varying.size();
  scored_ = runs_.with_outputs(scored_outputs_);
  chosen_ = {Flags(p), Flags(scored_.y.cols())};
  const Job first = job(chosen_, kProbe, Job::Task::fit);
  folds_ = make_folds(first.runs, seed);
  kProbe.problem(first.runs);  // Whatever it refuses, every candidate would.
  for (Index c : plain.active) {
    const Vector values = runs_.column(c);
    const double low = values.minCoeff(), high = values.maxCoeff();
    const bool between = ((values.array() > low) && (values.array() < high)).any();
    if (low > 0 && high >= kWideRatio * low && between) wide_inputs_.push_back(c);
  }
  plan();
}

const char* Search::stage() const {
  if (stage_ < Stage::warps) return "choosing scales";
  if (stage_ == Stage::warps) return "warping the inputs";
  return stage_ == Stage::kernels ? "trying kernels"
         : stage_ == Stage::means ? "trying means"
                                  : "trying other forms";
}

Job Search::job(const Logs& logs, const Candidate& candidate, Job::Task task) const {
  return {Scaling(scored_, logs.inputs, logs.outputs).standardised(scored_, true),
          candidate,
          seed_,
          task,
          -1,
          bends_};
}

void Search::try_logs(const Logs& logs, Job::Task task) {
  if (std::find(pending_.begin(), pending_.end(), logs) != pending_.end()) return;
  pending_.push_back(logs);
  jobs_.push_back(job(logs, kProbe, task));
}

// Fills the jobs of this stage, or of the next that has any.
void Search::plan() {
  for (;; stage_ = Stage(int(stage_) + 1)) {
    jobs_.clear(), pending_.clear();
    if (stage_ == Stage::scales) plan_scales();
    for (std::size_t i = 0;
         stage_ == Stage::inputs && wide_inputs_.size() > 1 && i < wide_inputs_.size(); ++i) {
      Logs flipped = chosen_;
      flipped.inputs[wide_inputs_[i]].flip();
      try_logs(flipped, Job::Task::fit);
    }
    if (stage_ == Stage::inputs_together && !proposed_.inputs.empty() && !(proposed_ == chosen_))
      try_logs(proposed_, Job::Task::validate);
    if (stage_ == Stage::warps) settle_outputs(), plan_warps();
    if (stage_ == Stage::kernels) plan_kernels();
    if (stage_ == Stage::means) plan_means();
    if (stage_ == Stage::forms) plan_forms();
    if (!jobs_.empty() || stage_ == Stage::over) return;
  }
}

// No logarithms of inputs, those that the design suggests, and all; each with and without those of
// outputs.
void Search::plan_scales() {
  Flags designed = chosen_.inputs, all = designed, positive;
  for (Index c : wide_inputs_) all[c] = true, designed[c] = designed_in_logs(runs_.column(c));
  for (Index j : scored_outputs_) positive.push_back(positive_[j]);
  for (const Flags& inputs : {chosen_.inputs, designed, all}) {
    for (const Flags& outputs : {chosen_.outputs, positive})
      try_logs({inputs, outputs}, Job::Task::validate);
  }
  if (jobs_.size() == 1) jobs_.clear();
}

// An output that clearly prefers the other scale gets it.
void Search::settle_outputs() {
  const auto best = std::find_if(tried_.begin(), tried_.end(),
                                 [&](const Tried& each) { return each.logs == chosen_; });
  for (const Tried& other : tried_) {
    for (Index j = 0; other.logs.inputs == chosen_.inputs && j < other.loss.size(); ++j) {
      if (kClearLoss * other.loss[j] < best->loss[j]) chosen_.outputs[j] = other.logs.outputs[j];
    }
  }
}

void Search::plan_warps() {
  Job next = job(chosen_, kProbe, Job::Task::learn_warp);
  observed_ = rows_of(next.runs.y, held_cells());
  if (kWarpCandidates * trial_cost(next, Index(folds_.size())) > 2 * kStageFlops) return;
  for (; next.fold < Index(folds_.size()); ++next.fold) jobs_.push_back(next);
}

void Search::try_candidates(const std::vector<Candidate>& candidates, double flops,
                            std::size_t fewest) {
  Job next = job(chosen_, kProbe, Job::Task::validate);
  for (const Candidate& candidate : candidates) {
    next.candidate = candidate;
    if ((flops -= trial_cost(next, Index(folds_.size()))) >= 0 || jobs_.size() < fewest)
      jobs_.push_back(next);
  }
}

void Search::plan_kernels() {
  std::vector<Candidate> candidates;
  for (Index kernel = 0; kernel < Index(std::size(kKernelChoices)); ++kernel) {
    for (Index warped = 0; warped <= (bends_.size() > 0); ++warped)
      candidates.push_back({Form::shared, kernel, 0, warped});
  }
  try_candidates(candidates, 2 * kStageFlops, 2);
}

std::vector<Candidate> Search::best_by_kernel() const {
  std::vector<Candidate> best;
  for (const Trial& trial : trials_) {
    const Candidate& own = trial.estimates.candidate;
    if (std::none_of(best.begin(), best.end(),
                     [&](const Candidate& other) { return other.kernel == own.kernel; }))
      best.push_back(own);
  }
  return best;
}

void Search::plan_means() {
  const Ensemble runs = job(chosen_, kProbe, Job::Task::fit).runs;
  if (spare_freedom(runs, folds_, runs.columns() + 1) < 0) return;
  std::vector<Candidate> candidates = best_by_kernel();
  for (Candidate& candidate : candidates) candidate.linear = 1;
  try_candidates(candidates, kStageFlops);
}

void Search::plan_forms() {
  if (scored_.y.cols() == 1) return;
  std::vector<Candidate> candidates = best_by_kernel();
  for (Form form : {Form::pooled, Form::components, Form::separate}) {
    if (form == Form::separate && (runs_.y.cols() > kMostSeparate || !all_scored_)) continue;
    for (Candidate& candidate : candidates) candidate.form = form;
    const std::size_t count =
        form == Form::separate ? candidates.size() : std::min(candidates.size(), kKernelsForForms);
    try_candidates({candidates.begin(), candidates.begin() + count}, kStageFlops);
  }
}

Shape Search::held_cells() const {
  Shape cells;
  for (const Fold& fold : folds_) cells.insert(cells.end(), fold.cells.begin(), fold.cells.end());
  return cells;
}

double Search::score(const Trial& trial) const {
  return (trial.mean - observed_).norm() / std::sqrt(double(observed_.size()));
}

// Scales are compared on the outputs themselves. The loss is the root mean square error times the
// mean absolute one, since with outputs that span decades the first alone rests on a run or two.
void Search::note_scales(const std::vector<Trial>& trials) {
  const Matrix observed = rows_of(scored_.y, held_cells());
  const Scaling plain(scored_, chosen_.inputs, Flags(observed.cols()));
  for (std::size_t t = 0; t < trials.size(); ++t) {
    if (!trials[t].succeeded()) continue;
    const Scaling scaling(scored_, pending_[t].inputs, pending_[t].outputs);
    Tried& own = tried_.emplace_back(
        Tried{pending_[t], Vector(observed.cols()), Vector(observed.cols()), trials[t].likelihood});
    for (Index j = 0; j < observed.cols(); ++j) {
      double squares = 0, sizes = 0;
      for (Index i = 0; i < observed.rows(); ++i) {
        const double error = (scaling.outputs[j].to_user(trials[t].mean(i, j)) - observed(i, j)) /
                             plain.outputs[j].unit;
        squares += error * error, sizes += std::abs(error);
      }
      own.rms[j] = std::sqrt(squares / double(observed.rows()));
      own.loss[j] = own.rms[j] * sizes / double(observed.rows());
    }
  }
  const auto penalised = [](const Tried& each) {
    return each.loss.sum() * std::pow(kLogPenalty, (count_of(each.logs.inputs) > 0) +
                                                       (count_of(each.logs.outputs) > 0));
  };
  const auto best =
      std::min_element(tried_.begin(), tried_.end(),
                       [&](const Tried& a, const Tried& b) { return penalised(a) < penalised(b); });
  if (best != tried_.end()) chosen_ = best->logs, likelihood_ = best->likelihood;
}

void Search::note_inputs(const std::vector<Trial>& trials) {
  proposed_ = chosen_;
  for (std::size_t i = 0; i < trials.size(); ++i) {
    if (trials[i].succeeded() && trials[i].likelihood > likelihood_ + kClearLikelihood)
      proposed_.inputs[wide_inputs_[i]].flip();
  }
}

void Search::note_warps(const std::vector<Trial>& trials) {
  bends_.resize(trials.size(), jobs_[0].runs.columns());
  for (Index f = 0; f < Index(trials.size()); ++f) {
    const Vector& bends = trials[f].estimates.warp.bends;
    if (bends.size() != bends_.cols()) return bends_.resize(0, 0);
    bends_.row(f) = bends.transpose();
  }
}

void Search::record(std::vector<Trial> trials) {
  const Index rows = Index(held_cells().size());
  bool matching = trials.size() == jobs_.size() && stage_ != Stage::over;
  for (std::size_t i = 0; matching && i < trials.size(); ++i) {
    const Trial& trial = trials[i];
    const Candidate &asked = jobs_[i].candidate, &got = trial.estimates.candidate;
    matching = asked.form == got.form && asked.kernel == got.kernel && asked.linear == got.linear &&
               asked.warped == got.warped;
    for (const Matrix* values : {&trial.mean, &trial.sd})
      matching &= !trial.succeeded() || jobs_[i].task != Job::Task::validate ||
                  (values->rows() == rows && values->cols() == scored_.y.cols());
  }
  require(matching, "the results do not match this stage's jobs; pass one for each, in order");
  if (stage_ == Stage::inputs) {
    note_inputs(trials);
  } else if (stage_ == Stage::warps) {
    note_warps(trials);
  } else if (stage_ < Stage::warps) {
    note_scales(trials);
  } else {
    for (Trial& trial : trials) {
      const double own = trial.succeeded() ? score(trial) : NAN;
      const auto worse = [&](const Trial& other) { return score(other) > own; };
      if (trial.succeeded())
        trials_.insert(std::find_if(trials_.begin(), trials_.end(), worse), std::move(trial));
    }
    if (trials_.empty())
      throw NumericalError(
          "no candidate can be fitted once a fold of the runs is left out; add runs, or drop "
          "inputs that hardly vary");
  }
  stage_ = Stage(int(stage_) + 1);
  plan();
}

Record Search::finish() const {
  require(stage_ == Stage::over, "the search has jobs left; run and record them first");
  const Stack stack(trials_, folds_, observed_);
  const Index m = runs_.y.cols();
  Record out;
  out.runs = runs_, out.failed_runs = failed_runs_, out.folds = Index(folds_.size());
  out.trials = independent_trials(folds_);
  for (Index j : stack.apart) out.apart.push_back(scored_outputs_[j]);
  out.own_weights = stack.own_weights;
  out.logged_inputs = chosen_.inputs;
  // An output that was not scored follows most of the positive ones that were.
  const auto positive = std::count_if(scored_outputs_.begin(), scored_outputs_.end(),
                                      [&](Index j) { return positive_[j]; });
  out.logged_outputs = 2 * count_of(chosen_.outputs) > positive ? positive_ : Flags(m);
  out.freedom = stack.calibration.freedom, out.stretch = stack.calibration.stretch;
  out.stretches.setConstant(m, out.stretch);
  for (Index i = 0; i < Index(scored_outputs_.size()); ++i) {
    out.logged_outputs[scored_outputs_[i]] = chosen_.outputs[i];
    out.stretches[scored_outputs_[i]] = stack.calibration.stretches[i];
  }
  out.scales_tried.resize(tried_.size(), 3);
  for (Index t = 0; t < out.scales_tried.rows(); ++t) {
    const auto& [logs, rms, loss, likelihood] = tried_[t];
    out.scales_tried(t, 0) = double(count_of(logs.inputs));
    out.scales_tried(t, 1) = count_of(logs.outputs) > 0 ? double(count_of(positive_)) : 0;
    out.scales_tried(t, 2) = rms.norm() / std::sqrt(double(rms.size()));
  }
  bool has_shared = false;
  for (Index c = 0; c < stack.weights.size(); ++c) {
    Estimates estimates = trials_[c].estimates;
    const Form form = estimates.candidate.form;
    if (form == Form::separate) {  // A constant output takes any other's parameters.
      estimates.u = rows_of(estimates.u, Shape(m));
      for (Index i = 0; i < Index(scored_outputs_.size()); ++i)
        estimates.u.row(scored_outputs_[i]) = trials_[c].estimates.u.row(i);
    }
    if (stack.weights[c] + stack.own_weights.col(c).sum() == 0 &&
        (has_shared || form != Form::shared))
      estimates = {estimates.candidate, {}, {}, {}};
    has_shared |= form == Form::shared;
    out.entries.push_back({estimates, score(trials_[c]), stack.weights[c]});
  }
  out.held_cells = held_cells(), out.scored_outputs = scored_outputs_;
  out.held_mean = stack.mean, out.held_scale = stack.scale;
  return out;
}

}  // namespace krongp
