#include "ensemble/stacking.hpp"

#include <map>

#include "predict/student.hpp"
#include "support/random.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The best weights for one sample of levels fit its luck too. They are averaged over this many
// resamples.
constexpr Index kResamples = 64;
// They are also found as if this much of each candidate's squared error were its own. And half of
// the weight goes by each one's own squared error, to minus this power: a few large errors can make
// the best combination a poor one, and among near equals a plain mean does as well.
constexpr double kRidge = 0.1, kSharpness = 4;
// A level counts by one over the root of its own squared error plus this share of the mean one, so
// that no single hard run decides the weights.
constexpr double kTypicalShare = 0.1;
// Members beyond this many, or with less weight, add more to a prediction's cost than to its
// accuracy.
constexpr Index kMostMembers = 10;
constexpr double kLeastWeight = 0.02;
// The intervals are scaled to have this coverage. Their tails are the Student t, of these, that
// also has the errors' median.
constexpr double kCoverage = 0.95;
constexpr double kFreedoms[] = {3, 4, 6, 10, 30};
// Of up to this many outputs, one takes weights of its own if that divides its error by the second
// number.
constexpr Index kMostApart = 32;
constexpr double kApartGain = 2;
// An output's own stretch counts half at this many rows.
constexpr double kHalfRows = 20;
// With fewer errors or independent trials, they can widen the intervals but not narrow them.
constexpr Index kFewErrors = 40, kFewTrials = 20;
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
    for (Index c = 0; c < weights.size(); ++c)
      from = weights[c] > 0 && slopes[c] > slopes[from] ? c : from;
    const double gap = slopes[from] - slopes[to],
                 bend = gram(to, to) + gram(from, from) - 2 * gram(to, from);
    if (!(gap > 1e-6 * weights.dot(slopes))) break;
    const double step = bend > 0 ? std::min(weights[from], gap / bend) : weights[from];
    weights[from] -= step, weights[to] += step;
    add_scaled(step, gram.row(to).data(), slopes.data(), slopes.size());
    add_scaled(-step, gram.row(from).data(), slopes.data(), slopes.size());
  }
  return weights;
}

// `grams` has, for each level that was left out, the inner products of the candidates' errors
// there.
Vector stacking_weights(const std::vector<const Matrix*>& grams) {
  const Index count = grams[0]->rows();
  Vector weights = Vector::Zero(count);
  Random random(0);
  for (Index resample = 0; resample < kResamples; ++resample) {
    checkpoint();
    Matrix sum = Matrix::Zero(count, count);
    for (const Matrix* gram : grams)
      add_scaled(-std::log(random.uniform()), gram->data(), sum.data(), sum.size());
    sum.diagonal() *= 1 + kRidge;
    weights += least_error_weights(sum) / (2 * kResamples);
  }
  Vector own = Vector::Constant(count, std::numeric_limits<double>::min());
  for (const Matrix* gram : grams) own += gram->diagonal();
  const double least = own.minCoeff();
  for (double& share : own) share = std::pow(least / share, kSharpness);
  weights += own / (2 * own.sum());
  Vector kept = Vector::Zero(count);
  for (Index members = 0, top = 0; members < kMostMembers && weights.maxCoeff(&top) >= kLeastWeight;
       ++members)
    std::swap(kept[top], weights[top]);
  return kept / kept.sum();
}

double quantile(std::vector<double> values, double probability) {
  const auto place =
      std::min(values.size(), std::size_t(std::ceil(probability * double(values.size() + 1)))) - 1;
  std::nth_element(values.begin(), values.begin() + place, values.end());
  return values[place];
}

// `sizes` are absolute errors over their sds. A `freedom` of zero is chosen.
Calibration calibrate(Matrix sizes, double freedom, Index trials) {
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
    const double miss = std::abs(std::log(student.upper_quantile((1 - kCoverage) / 2) /
                                          student.upper_quantile(0.25) / ratio));
    if (miss < nearest) nearest = miss, freedom = each;
  }
  const Student student(freedom);
  const double least = sizes.size() < kFewErrors || trials < kFewTrials ? 1 : 0;
  const double stretch = wide / student.upper_quantile((1 - kCoverage) / 2);
  // Pooling must not leave an output with less coverage than chance explains.
  const double doubtful = kCoverage - 2 * std::sqrt(kCoverage * (1 - kCoverage) / rows);
  for (Index j = 0; j < own.size(); ++j) {
    const Vector column = sizes.col(j);
    const double size = quantile({column.begin(), column.end()}, doubtful);
    own[j] *= std::max(size > wide ? size / student.upper_quantile((1 - doubtful) / 2) : 0,
                       std::max(stretch, least));
  }
  return {freedom, own, std::max(stretch, least)};
}

// The weights for some consecutive outputs, and their blends in each fold by the other folds'
// weights.
struct Weighing {
  Weighing(const std::vector<Trial>& trials, const std::vector<Fold>& folds, const Matrix& observed,
           Index first, Index width);

  Vector weights;
  Matrix mean, sd;
};

Weighing::Weighing(const std::vector<Trial>& trials, const std::vector<Fold>& folds,
                   const Matrix& observed, Index first, Index width)
    : mean(observed.rows(), width), sd(observed.rows(), width) {
  const Index count = Index(trials.size());
  std::map<std::pair<Index, Index>, Matrix> by_level;  // by fold and level
  Matrix errors(count, width);
  for (Index f = 0, row = 0; f < Index(folds.size()); ++f) {
    for (Index level : folds[f].levels) {
      for (Index c = 0; c < count; ++c)
        errors.row(c) =
            trials[c].mean.row(row).segment(first, width) - observed.row(row).segment(first, width);
      by_level.try_emplace({f, level}, Matrix::Zero(count, count)).first->second +=
          product(errors, errors, Transposed::right);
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
    const Index own = Index(folds[f].cells.size());
    const Vector others = weights_without(f);
    Blend blend;
    for (Index c = 0; c < count; ++c) {
      if (others[c] > 0)
        blend.add(Vector::Constant(width, others[c]), trials[c].mean.block(top, first, own, width),
                  trials[c].sd.block(top, first, own, width));
    }
    mean.middleRows(top, own) = blend.mean(), sd.middleRows(top, own) = blend.sd();
  }
  weights = weights_without(-1);
}

}  // namespace

void Blend::add(const Vector& weights, const MatrixIn& mean, const MatrixIn& sd) {
  if (weights_.size() == 0)
    weights_.setZero(sd.cols()), sds_.setZero(sd.rows(), sd.cols()), mean_ = squares_ = sds_;
  const Vector shares =
      weights.cwiseQuotient((weights_ + weights).cwiseMax(std::numeric_limits<double>::min()));
  for (Index i = 0; i < sd.rows(); ++i) {
    for (Index j = 0; j < sd.cols(); ++j) {
      const double gap = mean(i, j) - mean_(i, j);
      squares_(i, j) += weights_[j] * shares[j] * gap * gap;
      mean_(i, j) += shares[j] * gap;
      sds_(i, j) += weights[j] * sd(i, j);
    }
  }
  weights_ += weights;
}

Matrix Blend::sd() const { return (sds_.cwiseAbs2() + squares_).cwiseSqrt().cwiseMax(kLeastSd); }

Stack::Stack(const std::vector<Trial>& trials, const std::vector<Fold>& folds,
             const Matrix& observed)
    : own_weights(0, Index(trials.size())) {
  const Index rows = observed.rows(), m = observed.cols(), tried = independent_trials(folds);
  Weighing together(trials, folds, observed, 0, m);
  weights = together.weights, mean.swap(together.mean), scale.swap(together.sd);
  for (Index j = 0; m > 1 && m <= kMostApart && j < m; ++j) {
    const Weighing alone(trials, folds, observed, j, 1);
    const Vector wanted = observed.col(j), own = alone.mean.col(0), pooled = mean.col(j);
    if (!(kApartGain * (own - wanted).norm() < (pooled - wanted).norm())) continue;
    mean.col(j) = own, scale.col(j) = alone.sd.col(0);
    apart.push_back(j);
    own_weights.conservativeResize(Index(apart.size()), own_weights.cols());
    own_weights.bottomRows(1) = alone.weights.transpose();
  }
  const Matrix sizes = (mean - observed).cwiseAbs().cwiseQuotient(scale);
  calibration = calibrate(sizes, 0, tried);
  for (Index f = 0, top = 0; f < Index(folds.size()); top += Index(folds[f++].cells.size())) {
    checkpoint();
    const Index own = Index(folds[f].cells.size()), after = rows - top - own;
    Matrix others(rows - own, sizes.cols());
    others.topRows(top) = sizes.topRows(top), others.bottomRows(after) = sizes.bottomRows(after);
    const Vector stretches = calibrate(others, calibration.freedom, tried).stretches;
    for (Index i = top; i < top + own; ++i)
      as_vector(&scale(i, 0), stretches.size()).array() *= stretches.array();
  }
}

}  // namespace krongp
