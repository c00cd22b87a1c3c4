#include "model/monomials.hpp"

namespace krongp {
namespace {

constexpr int kMaxPower = 20;

std::vector<std::vector<int>> powers_of(const ModelOptions& options, Index columns) {
  require(options.mean == Mean::monomials || options.monomials.empty(),
          "monomials are given but the mean does not use them; set the mean to monomials");
  if (options.mean == Mean::zero) return {};
  if (options.mean == Mean::monomials) return options.monomials;
  std::vector<std::vector<int>> powers(1, std::vector<int>(columns));
  for (Index c = 0; options.mean == Mean::linear && c < columns; ++c) {
    powers.emplace_back(columns)[c] = 1;
  }
  return powers;
}

}  // namespace

Monomials::Monomials(const Design& design, const ModelOptions& options, Form form)
    : powers_(powers_of(options, design.columns)) {
  for (const auto& term : powers_) {
    require(Index(term.size()) == design.columns, "a monomial of the mean has ", term.size(),
            " powers but the design has ", design.columns, " columns; give one power a column");
    for (int power : term) {
      require(power >= 0 && power <= kMaxPower, "the mean has a power of ", power,
              "; use powers from 0 to ", kMaxPower);
    }
  }
  for (const Correlation& correlation : design.factors) {
    const Factor& factor = correlation.factor;
    const auto points = as_matrix(factor.points.data(), correlation.size(), Index(factor.columns));
    first_column_.push_back(Index(units_.size()));
    for (Index c = 0; c < points.cols(); ++c) {
      const bool closed = std::all_of(powers_.begin(), powers_.end(), [&](std::vector<int> term) {
        return term[units_.size()]-- == 0 || std::count(powers_.begin(), powers_.end(), term) > 0;
      });
      const double low = points.col(c).minCoeff(), high = points.col(c).maxCoeff();
      meridians_.push_back(
          correlation.on_sphere && c == 0 && high - low <= 360 ? low + (high - low) / 2 : NAN);
      centres_.push_back(closed ? low + (high - low) / 2 : 0);
      units_.push_back(std::max(high - centres_.back(), centres_.back() - low));
    }
  }
  first_column_.push_back(design.columns);
  if (form == Form::rewritten) return;
  centres_.assign(design.columns, 0);
  units_.assign(design.columns, 1);
}

bool Monomials::starts_with_constant() const {
  return size() > 0 && *std::max_element(powers_[0].begin(), powers_[0].end()) == 0;
}

// A new longitude is taken within half a turn of the design's middle.
double Monomials::scaled(Index c, double value) const {
  constexpr double kHalfTurn = 180 + 1e-9;  // The design's own ends stay where they are.
  if (std::abs(value - meridians_[c]) > kHalfTurn)
    value = meridians_[c] + std::remainder(value - meridians_[c], 360);
  return (value - centres_[c]) / units_[c];
}

Matrix Monomials::parts(Index k, const double* points, Index count) const {
  const Index first = first_column_[k], columns = first_column_[k + 1] - first;
  Matrix values = Matrix::Ones(size(), count);
  for (Index j = 0; j < size(); ++j) {
    for (Index c = first; c < first + columns; ++c) {
      for (int power = 0; power < powers_[j][c]; ++power) {
        for (Index i = 0; i < count; ++i) {
          values(j, i) *= scaled(c, points[i * columns + c - first]);
        }
      }
    }
  }
  return values;
}

double Monomials::at(Index j, const double* point, Index column) const {
  double value = column < 0 ? 1 : powers_[j][column] / units_[column];
  for (Index c = 0; c < Index(units_.size()); ++c) {
    for (int power = c == column; power < powers_[j][c]; ++power) value *= scaled(c, point[c]);
  }
  return value;
}

Matrix Monomials::expand(bool inverse) const {
  Matrix change = Matrix::Ones(size(), size());
  for (Index i = 0; i < size(); ++i) {
    for (Index j = 0; j < size(); ++j) {
      // The coefficient of monomial i in the binomial expansion of monomial j of (slope x + shift).
      for (std::size_t c = 0; c < units_.size(); ++c) {
        const int have = powers_[i][c], whole = powers_[j][c];
        if (have > whole) {
          change(i, j) = 0;
          break;
        }
        const double slope = inverse ? units_[c] : 1 / units_[c];
        const double shift = inverse ? centres_[c] : -centres_[c] / units_[c];
        for (int step = 0; step < have; ++step)
          change(i, j) *= (whole - step) / (step + 1.0) * slope;
        for (int step = have; step < whole; ++step) change(i, j) *= shift;
      }
    }
  }
  return change;
}

double Monomials::log_det_change() const {
  double sum = 0;
  for (const auto& term : powers_) {
    for (std::size_t c = 0; c < units_.size(); ++c) sum -= term[c] * std::log(units_[c]);
  }
  return sum;
}

}  // namespace krongp
