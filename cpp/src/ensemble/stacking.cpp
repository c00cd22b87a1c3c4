#include "ensemble/stacking.hpp"

#include <map>

#include "predict/student.hpp"
#include "support/random.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The best weights for one sample of levels fit its luck too. They are averaged over this many resamples.
constexpr Index kResamples = 64;
// They are also found as if this much of each candidate's squared error were its own. And half of the
// weight goes by each one's own squared error, to minus this power: a few large errors can make the
// best combination a poor one, and among near equals a plain mean does as well.
constexpr double kRidge = 0.1, kSharpness = 4;
// A level counts by one over the root of its own squared error plus this share of the mean one, so that
// no single hard run decides the weights.
constexpr double kTypicalShare = 0.1;
// Members beyond this many, or with less weight, add more to a prediction's cost than to its accuracy.
constexpr Index kMostMembers = 10;
constexpr double kLeastWeight = 0.02;
// The intervals are scaled to have this coverage. Their tails are the Student t, of these, that also
// has the errors' median.
constexpr double kCoverage = 0.95;
constexpr double kFreedoms[] = {3, 4, 6, 10, 30};
// An output's own stretch counts half at this many rows. With fewer errors in all than the second
// number, they can widen the intervals but not narrow them.
constexpr double kHalfRows = 20;
constexpr Index kFewErrors = 40;
// An error counts towards its output's stretch up to this many times the pooled quantile.
constexpr double kClipped = 1.5;
// Below any sd that a nugget leaves, in the output's own.
constexpr double kLeastSd = 1e-12;

// The weights on the simplex that minimise w' gram w, by moving weight between two at a time.
Vector least_error_weights(const Matrix& gram) {
  constexpr int kMostMoves = 400;
  Index best = 0;
  gram.diagonal().minCoeff(&best);
  Vector weights = Vector::Unit(gram.rows(), best), slopes = gram.row(best).transpose();
  for (int move = 0; move < kMostMoves; ++move) {
    Index to = 0, from = 0;
    slopes.minCoeff(&to);
    weights.maxCoeff(&from);
    for (Index c = 0; c < weights.size(); ++c) from = weights[c] > 0 && slopes[c] > slopes[from] ? c : from;
    const double gap = slopes[from] - slopes[to], bend = gram(to, to) + gram(from, from) - 2 * gram(to, from);
    if (!(gap > 1e-6 * weights.dot(slopes))) break;
    const double step = bend > 0 ? std::min(weights[from], gap / bend) : weights[from];
    weights[from] -= step, weights[to] += step;
    add_scaled(step, gram.row(to).data(), slopes.data(), slopes.size());
    add_scaled(-step, gram.row(from).data(), slopes.data(), slopes.size());
  }
  return weights;
}

// `grams` has, for each level that was left out, the inner products of the candidates' errors there.
Vector stacking_weights(const std::vector<const Matrix*>& grams) {
  const Index count = grams[0]->rows();
  Vector weights = Vector::Zero(count);
  Random random(0);
  for (Index resample = 0; resample < kResamples; ++resample) {
    checkpoint();
    Matrix sum = Matrix::Zero(count, count);
    for (const Matrix* gram : grams) add_scaled(-std::log(random.uniform()), gram->data(), sum.data(), sum.size());
    sum.diagonal() *= 1 + kRidge;
    weights += least_error_weights(sum) / (2 * kResamples);
  }
  Vector own = Vector::Constant(count, std::numeric_limits<double>::min());
  for (const Matrix* gram : grams) own += gram->diagonal();
  const double least = own.minCoeff();
  for (double& share : own) share = std::pow(least / share, kSharpness);
  weights += own / (2 * own.sum());
  Vector kept = Vector::Zero(count);
  for (Index members = 0, top = 0; members < kMostMembers && weights.maxCoeff(&top) >= kLeastWeight; ++members)
    std::swap(kept[top], weights[top]);
  return kept / kept.sum();
}

double quantile(std::vector<double> values, double probability) {
  const auto place = std::min(values.size(), std::size_t(std::ceil(probability * double(values.size() + 1)))) - 1;
  std::nth_element(values.begin(), values.begin() + place, values.end());
  return values[place];
}

// `sizes` are absolute errors over their sds. A `freedom` of zero is chosen.
Calibration calibrate(Matrix sizes, double freedom) {
  const auto at = [&](double probability) {
    return std::max(quantile({sizes.data(), sizes.data() + sizes.size()}, probability), kLeastSd);
  };
  const double clip = kClipped * at(kCoverage), rows = double(sizes.rows());
  Vector own = sizes.cwiseMin(clip).cwiseMax(kLeastSd).colwise().mean().transpose();
  own /= own.mean();
  // An output that is mostly exact, as one that is mostly zero is, keeps room for when it is not.
  for (double& stretch : own) stretch = std::pow(std::max(stretch, 0.5), rows / (rows + kHalfRows));
  sizes *= Vector(own.cwiseInverse()).asDiagonal();
  const double wide = at(kCoverage), ratio = wide / at(0.5);
  double nearest = freedom > 0 ? 0 : INFINITY;
  for (double each : kFreedoms) {
    if (nearest == 0) break;
    const Student student(each);
    const double miss = std::abs(std::log(student.upper_quantile((1 - kCoverage) / 2) / student.upper_quantile(0.25) / ratio));
    if (miss < nearest) nearest = miss, freedom = each;
  }
  double stretch = wide / Student(freedom).upper_quantile((1 - kCoverage) / 2);
  if (sizes.size() < kFewErrors) stretch = std::max(stretch, 1.0);
  return {freedom, stretch * own, stretch};
}

Blend blended(const std::vector<Trial>& trials, const Vector& weights) {
  Blend blend;
  for (Index c = 0; c < weights.size(); ++c) {
    if (weights[c] > 0) blend.add(weights[c], trials[c].mean, trials[c].sd);
  }
  return blend;
}

}  // namespace

void Blend::add(double weight, const MatrixIn& mean, const MatrixIn& sd) {
  if (weight_ == 0) mean_ = mean, sds_.setZero(sd.rows(), sd.cols()), squares_ = sds_;
  const Matrix gap = mean - mean_;
  squares_ += weight * weight_ / (weight_ + weight) * gap.cwiseAbs2();
  mean_ += weight / (weight_ += weight) * gap;
  sds_ += weight * sd;
}

Matrix Blend::sd() const { return (sds_.cwiseAbs2() + squares_).cwiseSqrt().cwiseMax(kLeastSd); }

Stack::Stack(const std::vector<Trial>& trials, const std::vector<Fold>& folds, const Matrix& observed)
    : mean(observed), scale(observed) {
  const Index count = Index(trials.size()), rows = observed.rows();
  std::map<std::pair<Index, Index>, Matrix> by_level;  // by fold and level
  Matrix errors(count, observed.cols());
  for (Index f = 0, row = 0; f < Index(folds.size()); ++f) {
    for (Index level : folds[f].levels) {
      for (Index c = 0; c < count; ++c) errors.row(c) = trials[c].mean.row(row) - observed.row(row);
      by_level.try_emplace({f, level}, Matrix::Zero(count, count)).first->second += product(errors, errors, Transposed::right);
      ++row;
    }
  }
  double typical = std::numeric_limits<double>::min();
  for (const auto& [place, gram] : by_level) typical += gram.trace() / double(by_level.size());
  for (auto& [place, gram] : by_level) gram /= std::sqrt(gram.trace() + kTypicalShare * typical);
  const auto weights_without = [&](Index fold) {
    std::vector<const Matrix*> grams;
    for (const auto& [place, gram] : by_level) {
      if (place.first != fold) grams.push_back(&gram);
    }
    return stacking_weights(grams);
  };
  for (Index f = 0, top = 0; f < Index(folds.size()); top += Index(folds[f++].cells.size())) {
    const Blend blend = blended(trials, weights_without(f));
    const Index own = Index(folds[f].cells.size());
    mean.middleRows(top, own) = blend.mean().middleRows(top, own);
    scale.middleRows(top, own) = blend.sd().middleRows(top, own);
  }
  const Matrix sizes = (mean - observed).cwiseAbs().cwiseQuotient(scale);
  weights = weights_without(-1);
  calibration = calibrate(sizes, 0);
  for (Index f = 0, top = 0; f < Index(folds.size()); top += Index(folds[f++].cells.size())) {
    checkpoint();
    const Index own = Index(folds[f].cells.size()), after = rows - top - own;
    Matrix others(rows - own, sizes.cols());
    others.topRows(top) = sizes.topRows(top), others.bottomRows(after) = sizes.bottomRows(after);
    const Vector stretches = calibrate(others, calibration.freedom).stretches;
    for (Index i = top; i < top + own; ++i) as_vector(&scale(i, 0), stretches.size()).array() *= stretches.array();
  }
}

}  // namespace krongp
