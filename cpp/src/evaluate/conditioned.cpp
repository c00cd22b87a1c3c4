#include "evaluate/conditioned.hpp"

#include "support/session.hpp"

namespace krongp {

Conditioned::Conditioned(const Problem& problem, const double* u, Detail detail)
    : mean(*problem.mean),
      covariance(problem, u, detail),
      holes(make_holes(covariance)),
      valid(covariance.valid && holes->valid) {
  if (!valid) return;
  const Index q = mean.size(), n = covariance.design.size;
  for (Index k = 0; k < covariance.design.rank(); ++k) {
    whitened_bases.push_back(covariance.whiteners[k]->whitened_rows(mean.bases[k]).transpose());
  }
  require_memory(double(q) * double(n), "the whitened mean", "use a simpler mean");
  z.resize(q, n);
  root.setZero(q, q);
  overlap.resize(q, holes->size());
  for (Index j = 0; j < q; ++j) {
    checkpoint();
    Vector column = whitened_column(j);
    overlap.row(j) = holes->remove(column).transpose();
    orthogonalize(z.data(), j, n, column.data(), &root(0, j), q);
    root(j, j) = column.norm();
    z.row(j) = column.transpose() / root(j, j);
  }
}

void Conditioned::require_valid() const {
  if (!valid)
    throw NumericalError(
        "a correlation matrix cannot be factored at this xi; add jitter or a nugget");
}

Vector Conditioned::whitened_column(Index j) const {
  if (j >= mean.core.rows()) return covariance.whiten(mean.column(j));
  Vector column = kronecker_apply(whitened_bases, mean.core.row(j).data());
  covariance.scale(column);
  return column;
}

Conditioned::Solution Conditioned::solve(const Vector& values) const {
  Solution solution{covariance.whiten(values), Vector::Zero(z.rows()), {}};
  solution.holes = holes->remove(solution.residual);
  orthogonalize(z.data(), z.rows(), z.cols(), solution.residual.data(), solution.theta.data(), 1);
  solve_upper(root.data(), z.rows(), solution.theta.data());
  solution.holes -= overlap.transpose() * solution.theta;
  return solution;
}

Conditioned::Solutions Conditioned::solve_rows(const MatrixIn& rows) const {
  Solutions out{covariance.whiten_rows(rows), {}, Matrix(rows.rows(), holes->size())};
  parallel_for(holes->size() > 0 ? rows.rows() : 0, covariance.problem.imputes(),
               [&](Index j, int) {
                 Vector row = out.residuals.row(j).transpose();
                 out.holes.row(j) = holes->remove(row).transpose();
                 out.residuals.row(j) = row.transpose();
               });
  out.thetas = regress_rows(z, root, out.residuals);
  if (holes->size() > 0) subtract_product(out.thetas, overlap, out.holes);
  return out;
}

void Conditioned::describe(Evaluation& out) const {
  out.log_det = covariance.log_det + holes->log_det;
  out.sensitivity = covariance.sensitivity;
  out.sensitivity.holes = holes->rounding;
  out.root = root;
  out.log_det_gram = log_det_from_root(root.data(), root.rows()) + mean.log_det_user;
}

void Conditioned::information(const HoleTerms& terms, Information kind, Evaluation& out) const {
  const Index count = covariance.means.size(), n = z.cols();
  const Index q = kind == Information::restricted ? z.rows() : 0;
  out.trace = covariance.means;
  out.slope_squares = covariance.gram.diagonal();
  out.schur = covariance.gram + terms.change;
  Vector removed = terms.removed;
  std::vector<Vector> moved(count, Vector(q > 0 ? n : 0)), along(count), across(count);
  for (Index c = 0; c < q; ++c) {
    const Vector column = z.row(c).transpose();
    for (Index i = 0; i < count; ++i) {
      checkpoint();
      covariance.apply_centred(i, column, moved[i]);
      along[i] = z * moved[i];
      across[i] = exact_holes().gather(moved[i]);
      removed[i] += along[i][c];
      for (Index j = 0; j <= i; ++j) {
        out.schur(i, j) +=
            along[i].dot(along[j]) + 2 * across[i].dot(across[j]) - 2 * moved[i].dot(moved[j]);
      }
    }
  }
  out.finish_information(removed, double(n - holes->size() - q));
}

// Whitened, weight Q y y' Q - Q is a sum of outer products less the identity. Each factor takes its
// partial trace of that, and contracts it with all of its derivatives.
void Conditioned::gradient(const double* u, const MatrixIn& residuals, double count, Vector& out,
                           std::vector<Matrix>* in_matrices) const {
  if (gradient_needs_slopes(covariance.problem)) {
    // Sampled traces have the mean's part in them.
    const bool sampled = covariance.problem.imputes();
    out = count * ((sampled ? sampled_traces(nullptr) : exact_holes().traces()) -
                   double(z.cols() - holes->size() - z.rows()) * covariance.means);
    for (Index c = 0; c < residuals.rows() + (sampled ? 0 : z.rows()); ++c) {
      const bool of_mean = c >= residuals.rows();
      const Vector row = as_vector(
          of_mean ? z.row(c - residuals.rows()).data() : residuals.row(c).data(), z.cols());
      const std::vector<Vector> moved = covariance.all_centred(row);
      for (Index i = 0; i < out.size(); ++i)
        out[i] += of_mean ? count * row.dot(moved[i])
                          : row.dot(moved[i]) + covariance.means[i] * row.squaredNorm();
    }
    out /= 2;
    return;
  }
  const Design& design = covariance.design;
  const Vector d = covariance.spectral() ? covariance.d : Vector::Ones(design.size);
  std::vector<Matrix> sums;
  std::vector<Vector> others;
  const auto unfolded = [&](const double* values, Index tensors, Index k) {
    AxisView axis(design.shape, k);
    axis.outer *= tensors;
    Matrix rows(axis.fibres(), axis.size);
    unfold(values, axis, rows.data());
    return rows;
  };
  for (Index k = 0; k < design.rank(); ++k) {
    std::vector<Vector> rest = covariance.eigenvalues;
    if (covariance.spectral()) rest.erase(rest.begin() + k);
    others.push_back(covariance.spectral() ? kronecker(rest)
                                           : Vector::Ones(design.size / design.shape[k]));
    sums.emplace_back((-count * product(others[k], unfolded(d.data(), 1, k), Transposed::left))
                          .row(0)
                          .asDiagonal());
  }
  double in_nugget = -count * d.sum();
  constexpr Index kNumbersAtOnce = 1 << 16;
  const Index given = residuals.rows(), total = given + z.rows() + holes->size();
  const Index step = std::max<Index>(1, kNumbersAtOnce / design.size);
  for (Index first = 0; first < total; first += step) {
    checkpoint();
    Matrix columns(std::min(step, total - first), design.size);
    for (Index i = 0, c = first; i < columns.rows(); ++i, ++c) {
      if (c < given) {
        columns.row(i) = residuals.row(c);
      } else if (c < given + z.rows()) {
        columns.row(i) = std::sqrt(count) * z.row(c - given);
      } else {
        columns.row(i) =
            std::sqrt(count) * factored_holes().column(c - given - z.rows()).transpose();
      }
    }
    covariance.scale_rows(columns);
    in_nugget += row_squares(columns).sum();
    for (Index k = 0; k < design.rank(); ++k) {
      const Matrix rows = unfolded(columns.data(), columns.rows(), k);
      Matrix weighted = rows;
      for (Index i = 0; i < columns.rows(); ++i)
        scale_fibres(others[k].data(), AxisView({others[k].size(), rows.cols()}, 1),
                     weighted.data() + i * design.size);
      sums[k] += product(rows, weighted, Transposed::left);
    }
  }
  const std::vector<Matrix> adjoints = covariance.adjoint_matrices();
  for (Index k = 0; k < design.rank(); ++k) {
    const Index first = covariance.parameters.of_factor(k).first;
    sums[k] = product(product(adjoints[k], sums[k]), adjoints[k], Transposed::right);
    design.solvers[k]->contract(u + first, sums[k], &out[first]);
  }
  if (const Index i = covariance.parameters.nugget(); i >= 0) out[i] = covariance.tau * in_nugget;
  out /= 2;
  if (in_matrices) in_matrices->swap(sums);
}

}  // namespace krongp
