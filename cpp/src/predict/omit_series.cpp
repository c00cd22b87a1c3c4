// Cross-validation that leaves out each level of a factor beside a long axis, by refitting.
#include "predict/left_out.hpp"
#include "predict/own_levels.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A mean's column that keeps less than this share of its precision keeps only rounding.
constexpr double kLeastMeanLeft = 1e-12;

class SeriesLeftOut : public Omission {
 public:
  SeriesLeftOut(const Kriging& kriging, const Matrix& columns, Index k) {
    const Problem& whole = kriging.problem;
    const AxisView axis(whole.design->shape, k);
    locations_.resize(whole.width(), whole.design->size), removed_.resize(whole.width(), axis.size),
        variance_.resize(whole.design->size);
    level_of_ = [axis](Index cell) { return cell / axis.inner % axis.size; };
    parallel_for(axis.size, true, [&](Index level, int) {
      Problem problem = whole;
      problem.omitted_factor = k, problem.omitted_level = level;
      const auto missing = std::make_shared<MissingCells>();
      std::copy_if(whole.missing->cells.begin(), whole.missing->cells.end(),
                   std::back_inserter(missing->cells),
                   [&](Index cell) { return level_of_(cell) != level; });
      problem.missing = missing;
      const Kriging refit(problem, kriging.u);
      require((refit.state.root.diagonal()
                   .cwiseQuotient(kriging.state.root.diagonal())
                   .cwiseAbs2()
                   .array() > kLeastMeanLeft)
                  .all(),
              kUndetermined);
      const OwnLevels own(refit, true);
      Vector variance;
      own.errors(columns, variance, nullptr);
      for (Index t = 0; t < axis.fibres(); ++t)
        variance_[axis.at(t, level)] = variance[axis.at(t, level)];
      for (Index j = 0; j < whole.width(); ++j) {
        const Kriging::Fitted fitted = refit.fitted(j);
        Vector location = own.correlate(fitted.solution.residual);
        for (Index c = 0; c < columns.rows(); ++c)
          add_scaled(fitted.trend[c] + fitted.solution.theta[c], &columns(c, 0), location.data(),
                     location.size());
        for (Index t = 0; t < axis.fibres(); ++t)
          locations_(j, axis.at(t, level)) = location[axis.at(t, level)];
        removed_(j, level) = kriging.squares[j] - refit.squares[j];
      }
    });
  }

  void leave_out(const Kriging::Fitted& fitted, LeftOut& out) const override {
    out.location = locations_.row(fitted.output).transpose(), out.variance = variance_;
    for (Index i = 0; i < out.removed.size(); ++i)
      out.removed[i] = removed_(fitted.output, level_of_(i));
  }

 private:
  std::function<Index(Index)> level_of_;
  Matrix locations_, removed_;  // by output, and by cell or level
  Vector variance_;
};

}  // namespace

std::unique_ptr<Omission> omit_series(const Kriging& kriging, const Matrix& columns, Index factor) {
  return std::make_unique<SeriesLeftOut>(kriging, columns, factor);
}

}  // namespace krongp
