#include "ensemble/ensemble.hpp"

#include "kernels/levels.hpp"
#include "model/outputs.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Far above a change of units' rounding, and far below the least noise that is modelled.
double coarsened(double t) { return std::round(t * 0x1p32) * 0x1p-32; }

// One factor with the levels of both.
Factor joined(const Factor& a, const Factor& b) {
  Factor both{{}, a.columns + b.columns, {}, a.name + "," + b.name};
  for (std::size_t i = 0; i < a.levels(); ++i) {
    for (std::size_t j = 0; j < b.levels(); ++j) {
      both.points.insert(both.points.end(), &a.points[i * a.columns],
                         &a.points[i * a.columns] + a.columns);
      both.points.insert(both.points.end(), &b.points[j * b.columns],
                         &b.points[j * b.columns] + b.columns);
    }
  }
  return both;
}

Index distinct_levels(const Factor& factor) {
  if (factor.levels() < 2) return Index(factor.levels());
  const Shape first = Levels(factor, true).first;
  Index count = 0;
  for (Index a = 0; a < Index(first.size()); ++a) count += first[a] == a;
  return count;
}

// A factor that never varies joins a neighbour. So do all, where too few levels could be left out.
void join_small_factors(std::vector<Factor>& factors) {
  constexpr Index kFewestToFold = 4;
  const bool scattered = std::none_of(factors.begin(), factors.end(), [](const Factor& factor) {
    return distinct_levels(factor) >= kFewestToFold;
  });
  for (std::size_t k = 0; k + 1 < factors.size();) {
    if (scattered || distinct_levels(factors[k]) == 1 || distinct_levels(factors[k + 1]) == 1) {
      factors[k] = joined(factors[k], factors[k + 1]);
      factors.erase(factors.begin() + k + 1);
    } else {
      ++k;
    }
  }
}

Index count_failed(const Ensemble& runs) {
  Index failed = 0;
  for (Index i = 0; i < runs.y.rows(); ++i) {
    Index absent = 0, first = 0;
    for (Index j = runs.y.cols() - 1; j >= 0; --j) {
      const double value = runs.y(i, j);
      require(!std::isinf(value), "y holds an infinite value, in output ", j, " of run ", i,
              "; make that whole run NaN if it failed");
      if (std::isnan(value)) ++absent, first = j;
    }
    require(absent == 0 || absent == runs.y.cols(), "run ", i, " of y is NaN in ", absent,
            " of its ", runs.y.cols(), " outputs, from output ", first,
            " on; make it NaN in all of them if it failed, or drop those outputs");
    failed += absent > 0;
  }
  return failed;
}

}  // namespace

Ensemble Ensemble::of(std::vector<Factor> factors, View y, Index outputs, Index& failed) {
  require(!factors.empty() && outputs > 0,
          "there are no inputs or no outputs; pass at least one of each");
  double cells = 1;
  for (const Factor& factor : factors) {
    require(factor.columns > 0 && factor.points.size() % factor.columns == 0 && factor.levels() > 0,
            "the inputs have ", factor.points.size(), " numbers in ", factor.columns,
            " columns; pass one or more whole runs");
    require_finite(factor.points, "the inputs");
    cells *= double(factor.levels());
  }
  require(double(y.size) == cells * double(outputs) && y.data, "y has ", y.size,
          " values but there are ", cells, " runs of ", outputs,
          " outputs; pass a row for each run");
  require_memory(8 * double(y.size), "an emulator of this size", "use fewer runs or outputs");
  join_small_factors(factors);
  Ensemble runs{std::move(factors), as_matrix(y.data, Index(cells), outputs)};
  failed = count_failed(runs);
  require(failed < runs.y.rows(), "every run of y is NaN; check how it was read");
  if (runs.factors.size() > 1 || runs.y.rows() < 2) return runs;

  // A copy says nothing new, and would pass for proof that there is no noise.
  const Levels levels(runs.factors[0], true);
  Shape kept;
  for (Index at = 0, group = 0; at < runs.y.rows(); ++at) {
    const Index i = levels.order[at];
    if (levels.first[i] == i) group = Index(kept.size());
    const auto same = [&](Index other) { return runs.y.row(other) == runs.y.row(i); };
    if (runs.ran(i) && std::none_of(kept.begin() + group, kept.end(), same)) kept.push_back(i);
  }
  return runs.with_levels(0, kept);  // Sorted, so that the order of the runs does not matter.
}

Index Ensemble::columns() const {
  Index count = 0;
  for (const Factor& factor : factors) count += Index(factor.columns);
  return count;
}

Shape Ensemble::shape() const {
  Shape levels;
  for (const Factor& factor : factors) levels.push_back(Index(factor.levels()));
  return levels;
}

Vector Ensemble::column(Index c) const {
  const Factor* factor = factors.data();
  for (; c >= Index(factor->columns); ++factor) c -= Index(factor->columns);
  return as_matrix(factor->points.data(), Index(factor->levels()), Index(factor->columns)).col(c);
}

Matrix Ensemble::points(const Shape& cells) const {
  Matrix out(cells.size(), columns());
  for (Index k = 0, first = 0; k < Index(factors.size()); first += Index(factors[k++].columns)) {
    const AxisView axis(shape(), k);
    const Index width = Index(factors[k].columns);
    for (Index i = 0; i < out.rows(); ++i)
      std::copy_n(&factors[k].points[cells[i] / axis.inner % axis.size * width], width,
                  &out(i, first));
  }
  return out;
}

Ensemble Ensemble::with_levels(Index k, const Shape& levels) const {
  const AxisView axis(shape(), k);
  const Index count = Index(levels.size()), width = Index(factors[k].columns);
  Ensemble out{factors, Matrix(axis.fibres() * count, y.cols())};
  out.factors[k].points.resize(count * width);
  for (Index a = 0; a < count; ++a) {
    std::copy_n(&factors[k].points[levels[a] * width], width, &out.factors[k].points[a * width]);
    for (Index o = 0; o < axis.outer; ++o)
      out.y.middleRows((o * count + a) * axis.inner, axis.inner) =
          y.middleRows((o * axis.size + levels[a]) * axis.inner, axis.inner);
  }
  return out;
}

Ensemble Ensemble::with_outputs(const Shape& which) const {
  Ensemble out{factors, Matrix(y.rows(), which.size())};
  for (Index i = 0; i < y.rows(); ++i) {
    for (Index j = 0; j < out.y.cols(); ++j) out.y(i, j) = y(i, which[j]);
  }
  return out;
}

Scaling::Scaling(const Ensemble& runs, const Flags& logged_inputs, const Flags& logged_outputs) {
  for (Index c = 0; c < runs.columns(); ++c) {
    const Vector values = runs.column(c);
    const double low = values.minCoeff(), high = values.maxCoeff();
    const Scale plain{logged_inputs[c], 0, 1};
    const double centre = plain.to_standard(low), span = plain.to_standard(high) - centre;
    require(std::isfinite(span), "input ", c, " runs from ", low, " to ", high, "; rescale it");
    const bool varies = high - low > own_rounding(std::max(-low, high), 1);
    inputs.push_back({plain.logged, centre, varies ? span : 0, low / 2});
    if (varies) active.push_back(c);
  }
  Vector values(runs.y.rows());
  for (Index j = 0; j < runs.y.cols(); ++j) {
    if (j % 1024 == 1023) checkpoint();
    const Scale plain{logged_outputs[j], 0, 1};
    Index count = 0;
    for (Index i = 0; i < runs.y.rows(); ++i) {
      if (runs.ran(i)) values[count++] = plain.to_standard(runs.y(i, j));
    }
    const auto own = values.head(count).array();
    const double low = own.minCoeff(), span = own.maxCoeff() - low;
    require(own.allFinite() && std::isfinite(span), "output ", j, " of y overflows; rescale it");
    if (span <= own_rounding(std::max(-low, low + span), 1) ||
        span < std::numeric_limits<double>::min()) {
      outputs.push_back({plain.logged, low + span / 2, 0});
      continue;
    }
    const double share = ((own - low) / span).mean();
    outputs.push_back({plain.logged, low + share * span,
                       span * std::sqrt(((own - low) / span - share).square().mean())});
  }
}

Ensemble Scaling::standardised(const Ensemble& runs, bool for_search) const {
  Ensemble out{{}, runs.y};
  const Scale* scale = inputs.data();
  for (const Factor& given : runs.factors) {
    Factor& factor = out.factors.emplace_back(Factor{{}, 0, {}, given.name});
    for (std::size_t at = 0; at < given.points.size(); ++at) {
      const Scale& own = scale[at % given.columns];
      if (own.unit > 0) factor.points.push_back(coarsened(own.to_standard(given.points[at])));
    }
    factor.columns = factor.points.size() / given.levels();
    require(factor.columns > 0, "no input of ", given.name,
            " varies over the runs that succeeded; pass runs at different inputs");
    scale += given.columns;
  }
  for (Index i = 0; i < out.y.rows(); ++i) {
    checkpoint();
    for (Index j = 0; runs.ran(i) && j < out.y.cols(); ++j) {
      const double t = outputs[j].to_standard(runs.y(i, j));
      out.y(i, j) = for_search ? coarsened(t) : t;
    }
  }
  return out;
}

void Scaling::standardise(const double* point, double* out) const {
  // Beyond this many widths of the design, a linear mean's squares would overflow.
  constexpr double kFarthest = 1e100;
  for (Index c = 0; c < Index(inputs.size()); ++c) {
    require(std::isfinite(point[c]), "X holds ", point[c], " in column ", c,
            "; pass finite numbers");
    if (inputs[c].unit == 0) continue;
    *out = inputs[c].to_standard(point[c]);
    require(std::abs(*out++) < kFarthest, "X holds ", point[c], " in column ", c,
            ", which is too far from the runs; check its units");
  }
}

Matrix Scaling::standardised(const MatrixIn& points) const {
  Matrix out(points.rows(), active.size());
  for (Index i = 0; i < points.rows(); ++i) standardise(points.row(i).data(), &out(i, 0));
  return out;
}

Flags positive_outputs(const Ensemble& runs) {
  const Scaling plain(runs, Flags(runs.columns()), Flags(runs.y.cols()));
  Flags positive(runs.y.cols());
  for (Index j = 0; j < runs.y.cols(); ++j) positive[j] = plain.outputs[j].unit > 0;
  for (Index i = 0; i < runs.y.rows(); ++i) {
    for (Index j = 0; j < runs.y.cols(); ++j) positive[j] = positive[j] && !(runs.y(i, j) <= 0);
  }
  return positive;
}

}  // namespace krongp
