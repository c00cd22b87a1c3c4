#include "model/outputs.hpp"

#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

double own_rounding(double largest, Index count) {
  // y may have been through this many roundings of its own, by the time that it is detrended.
  constexpr double kRoundings = 16;
  return kRoundings * std::numeric_limits<double>::epsilon() * largest * std::sqrt(double(count));
}

Outputs::Outputs(const Observations& observations, const MissingCells& missing,
                 const MeanBasis& mean, View y) {
  const Index m = Index(y.size) / observations.cells(), n = mean.dense.cols();
  require_memory(3 * double(m) * double(n + mean.size()), "a model of so many outputs",
                 "use fewer");
  residuals.resize(m, n);
  deviations.resize(m, observations.merged() ? observations.cells() : 0);
  for (Vector* each : {&offsets, &within, &rounding, &residual_rounding}) each->resize(m);
  for (Index j = 0; j < m; ++j) {
    if (j % 1024 == 1023) checkpoint();
    double low = INFINITY, high = -INFINITY;
    for (Index i = 0; i < observations.cells(); ++i) {
      const double value = y[i * m + j];
      low = value < low ? value : low, high = value > high ? value : high;
    }
    const double largest = std::max(-low, high);
    require(std::isfinite(largest), "y holds an infinite value in output ", j,
            "; make that cell NaN in every output if it is missing");
    require(low == high || moderate(largest), "y has size ", largest, " in output ", j,
            "; rescale it to between 1e-100 and 1e100");
    auto row = as_vector(&residuals(j, 0), n);
    within[j] =
        observations.gather(y.data + j, m, row.data(), deviations.data() + j * deviations.cols());
    offsets[j] = low == high || mean.monomials.starts_with_constant() ? low + (high - low) / 2 : 0;
    row.array() -= offsets[j];
    if (observations.weighted()) row.array() *= observations.scales.array();
    for (Index cell : missing.cells) row[cell] = 0;
    rounding[j] = own_rounding(largest, observations.cells());
    residual_rounding[j] = kRoundoff * std::max(offsets[j] - low, high - offsets[j]);
  }
  trends = mean.remove_trends(missing, residuals);
  const Vector squares = row_squares(residuals) + within;
  for (Index j = 0; j < m; ++j) {
    if (std::sqrt(squares[j]) > rounding[j]) {
      ++varying;
      continue;
    }
    residuals.row(j).setZero();
    within[j] = rounding[j] = residual_rounding[j] = 0;
  }
}

Outputs Outputs::chosen(const Shape& which) const {
  Outputs out;
  const Index count = Index(which.size());
  out.residuals.resize(count, residuals.cols());
  out.trends.resize(count, trends.cols());
  out.deviations.resize(count, deviations.cols());
  for (auto part :
       {&Outputs::offsets, &Outputs::within, &Outputs::rounding, &Outputs::residual_rounding}) {
    (out.*part).resize(count);
    for (Index i = 0; i < count; ++i) (out.*part)[i] = (this->*part)[which[i]];
  }
  for (Index i = 0; i < count; ++i) {
    out.residuals.row(i) = residuals.row(which[i]);
    out.trends.row(i) = trends.row(which[i]);
    out.deviations.row(i) = deviations.row(which[i]);
    out.varying += varies(which[i]);
  }
  return out;
}

Shape Outputs::spread(Index most) const {
  Shape all;
  for (Index j = 0; j < size(); ++j) {
    if (varies(j)) all.push_back(j);
  }
  Shape some = spread_indices(varying, most);
  for (Index& place : some) place = all[place];
  return some;
}

}  // namespace krongp
