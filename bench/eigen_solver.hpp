// A factor solver made of Eigen's Cholesky factor and triangular solves. It tabulates distances
// once and keeps its matrices between calls, as the core's own does.
#pragma once

#include <Eigen/Cholesky>

#include "solvers/factor_solver.hpp"
#include "support/dither.hpp"

namespace krongp {

class EigenFactorization : public Factorization {
 public:
  EigenFactorization(const Correlation& own, const std::vector<Vector>& tables)
      : own_(own),
        tables_(tables),
        n_(own.size()),
        packed_(own.parameters() + 1, tables[0].size()),
        lower_(n_, n_),
        slopes_(own.parameters(), Eigen::MatrixXd(n_, n_)) {
    means.resize(own.parameters());
    gram.resize(own.parameters(), own.parameters());
  }

  bool factor(const double* u, Perturbation added, bool with_slopes) override {
    const double* tables[kMaxKernelParameters];
    double* slopes[kMaxKernelParameters];
    for (std::size_t d = 0; d < tables_.size(); ++d) tables[d] = tables_[d].data();
    for (Index i = 0; i < means.size(); ++i) slopes[i] = &packed_(i + 1, 0);
    own_.function->evaluate(tables, u, packed_.cols(), packed_.data(),
                            with_slopes ? slopes : nullptr);
    unpack(packed_.data(), lower_);
    lower_.diagonal().array() += added.jitter;
    if (Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(lower_).info() != Eigen::Success) return false;
    log_det = 2 * lower_.diagonal().array().log().sum();
    for (Index i = 0; with_slopes && i < means.size(); ++i) {
      Eigen::MatrixXd& b = slopes_[i];
      unpack(slopes[i], b);
      b.triangularView<Eigen::StrictlyUpper>() = b.transpose();
      lower_.triangularView<Eigen::Lower>().solveInPlace(b);
      lower_.transpose().triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(b);
      b.diagonal().array() -= means[i] = b.trace() / double(n_);
      for (Index j = 0; j <= i; ++j) gram(i, j) = b.cwiseProduct(slopes_[j]).sum();
    }
    return true;
  }

  Sensitivity whiten_rows(const double* rows, Index count, double* out) const override {
    std::copy_n(rows, count * n_, out);
    for (Index i = 0; i < count; ++i)
      lower_.triangularView<Eigen::Lower>().solveInPlace(as_vector(out + i * n_, n_));
    const double trace = lower_.diagonal().cwiseInverse().squaredNorm();
    return {kRoundoff * trace, kRoundoff * trace, trace};
  }

  double whiten_leading(const double* in, Index fibres, double* out,
                        const Projections* projections) const override {
    if (!out) spare_.resize(n_ * fibres);
    Eigen::Map<Eigen::MatrixXd> result(out ? out : spare_.data(), n_, fibres);
    result = as_matrix(in, n_, fibres);
    lower_.triangularView<Eigen::Lower>().solveInPlace(result);
    if (!projections) return 0;
    for (Index c = 0; c < projections->count; ++c) {
      as_matrix(projections->out, fibres, projections->count).col(c).noalias() =
          result.transpose() * as_vector(projections->basis + c * n_, n_);
    }
    return result.squaredNorm();
  }

  void apply_slope(Index i, const double* x, double* out) const override {
    as_vector(out, n_).noalias() = slopes_[i] * as_vector(x, n_);
  }

  void slope_forms(const double* in, Index fibres, double* out, double* sums) const override {
    const auto values = as_matrix(in, n_, fibres);
    for (Index i = 0; i < means.size(); ++i)
      sums[i] = (slopes_[i] * values).cwiseProduct(values).sum();
    if (out) as_matrix(out, fibres, n_) = values.transpose();
  }

 private:
  void unpack(const double* packed, Eigen::MatrixXd& out) const {
    for (Index j = 0; j < n_; packed += n_ - j++) std::copy_n(packed, n_ - j, &out(j, j));
  }

  const Correlation& own_;
  const std::vector<Vector>& tables_;
  Index n_;
  Matrix packed_;  // the lower halves of the matrix and its derivatives, a row each
  Eigen::MatrixXd lower_;
  std::vector<Eigen::MatrixXd> slopes_;
  mutable Vector spare_;
};

class EigenSolver : public FactorSolver {
 public:
  explicit EigenSolver(const Correlation& own) : FactorSolver(own) {
    const Index n = own.size();
    const auto level = [&](Index i) { return own.point(own.levels.order[i]); };
    for (Index d = 0; d < Index(own.distances.size()); ++d) {
      Vector& table = tables_.emplace_back(Vector::Zero(round_up(n * (n + 1) / 2, kLanes)));
      for (Index j = 0, at = 0; j < n; ++j) {
        for (Index i = j; i < n; ++i) table[at++] = own.distance(d, level(i), level(j));
      }
      own.function->tabulate(table.data(), table.size());
    }
  }

  std::unique_ptr<Factorization> make_factorization() const override {
    return std::make_unique<EigenFactorization>(correlation, tables_);
  }

  Cost cost() const override {
    const double n = double(correlation.size());
    return {n * n * n * (1.0 / 3 + 2 * double(correlation.parameters())), n, n * n};
  }

 private:
  std::vector<Vector> tables_;
};

}  // namespace krongp
