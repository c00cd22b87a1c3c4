#include "evaluate/repeated_holes.hpp"

#include "support/session.hpp"

namespace krongp {

RepeatedHoles::RepeatedHoles(const Covariance& covariance)
    : ExactHoles(covariance),
      mask(*missing.repeated),
      tables(covariance, mask.pattern, mask.along),
      holes_(mask.pattern.size()),
      compact_shape_(covariance.design.shape),
      compact_cells_(holes_) {
  if (!covariance.valid) return;
  for (Index k = 0; k < covariance.design.rank(); ++k) {
    if (!mask.along[k]) compact_shape_[k] = tables.rows[k].rows();
    for (Index c = 0; c < holes_; ++c)
      compact_cells_[c] = compact_cells_[c] * compact_shape_[k] + mask.pattern.slots[k][c];
  }
  compact_starts_ = sub_grid(compact_shape_, mask.along, true);
  const Index distinct = covariance.spectral() ? mask.copies() : 1;
  require_memory(double(distinct) * double(holes_ * holes_), "this mask with a nugget",
                 "impute the missing cells");
  inverses.resize(distinct);
  Vector log_dets = Vector::Constant(distinct, NAN), roundings = Vector::Zero(distinct);
  parallel_for(distinct, true, [&](Index j, int) {
    checkpoint();
    DenseCholesky own;
    DenseCholesky& root = covariance.spectral() ? own : root_;
    const Matrix gram = tables.gram(slice(covariance.d, j));
    if (!root.factor(gram)) return;
    log_dets[j] = root.log_det(), inverses[j] = root.inverse();
    roundings[j] = rounding_of(gram, inverses[j]);
  });
  log_det = log_dets.mean() * double(mask.copies());
  rounding = covariance.spectral() ? roundings.norm() : roundings[0] * double(mask.copies());
  for (Index k = 0; k < covariance.design.rank() && !covariance.spectral(); ++k) {
    if (mask.along[k])
      log_det -= double(size() / covariance.design.shape[k]) * covariance.factor_log_dets[k];
  }
  valid = std::isfinite(log_det);
}

Matrix RepeatedHoles::times_inverses(const MatrixIn& rows, bool transposed) const {
  if (inverses.size() == 1)
    return product(rows, inverses[0], transposed ? Transposed::neither : Transposed::right);
  Matrix out = Matrix::Zero(rows.rows(), holes_);
  parallel_for(rows.rows(), double(size()) * double(holes_) > kParallelFlops, [&](Index j, int) {
    for (Index c = 0; c < holes_; ++c) {
      transposed ? add_scaled(rows(j, c), &inverses[j](c, 0), &out(j, 0), c + 1)
                 : void(out(j, c) = dot(&inverses[j](c, 0), rows.row(j).data(), c + 1));
    }
  });
  return out;
}

Vector RepeatedHoles::across_pattern(const std::vector<Matrix>& matrices, Vector values) const {
  Shape shape = covariance_.design.shape;
  for (Index k = 0; k < Index(shape.size()); ++k)
    shape[k] = mask.along[k] ? shape[k] : matrices[k].cols();
  for (Index k = 0; k < Index(shape.size()); ++k) {
    if (mask.along[k]) continue;
    const AxisView axis(shape, k);
    Vector next(axis.fibres() * (shape[k] = matrices[k].rows()));
    mode_product(matrices[k], values.data(), axis, next.data());
    values.swap(next);
  }
  return values;
}

Vector RepeatedHoles::gather(Vector whitened) const {
  covariance_.scale(whitened);
  const Vector compact = across_pattern(tables.rows, std::move(whitened));
  Matrix at_cells(mask.copies(), holes_);
  for (Index j = 0; j < mask.copies(); ++j) {
    for (Index c = 0; c < holes_; ++c)
      at_cells(j, c) = compact[compact_starts_[j] + compact_cells_[c]];
  }
  return as_vector(times_inverses(at_cells, false).data(), size());
}

Vector RepeatedHoles::scatter(const Vector& coefficients) const {
  const Matrix weights =
      times_inverses(as_matrix(coefficients.data(), mask.copies(), holes_), true);
  Vector compact = Vector::Zero(AxisView(compact_shape_, 0).fibres() * compact_shape_[0]);
  for (Index j = 0; j < mask.copies(); ++j) {
    for (Index c = 0; c < holes_; ++c)
      compact[compact_starts_[j] + compact_cells_[c]] = weights(j, c);
  }
  Vector whitened = across_pattern(tables.columns, std::move(compact));
  covariance_.scale(whitened);
  return whitened;
}

Vector RepeatedHoles::on_grid(const Matrix& by_copy) const {
  Vector grid = Vector::Zero(covariance_.design.size);
  for (Index j = 0; j < mask.copies(); ++j) {
    for (Index c = 0; c < holes_; ++c)
      grid[mask.starts[j] + mask.offsets[mask.pattern.cells[c]]] = by_copy(j % by_copy.rows(), c);
  }
  return grid;
}

// Without a nugget, each copy's best predictions rest on that copy alone.
Vector RepeatedHoles::excess(const Vector& values) const {
  const Design& design = covariance_.design;
  const bool rotated = covariance_.spectral();
  Vector work = values, next(design.size);
  for (Index k = 0; k < design.rank(); ++k) {
    if (rotated || !mask.along[k])
      covariance_.whiteners[k]->whiten(work.data(), AxisView(design.shape, k), next.data()),
          work.swap(next);
  }
  covariance_.scale(work);
  work = on_grid(times_inverses(as_matrix(remove(work).data(), mask.copies(), holes_), true));
  for (Index k = 0; k < design.rank(); ++k) {
    if (rotated && mask.along[k])
      covariance_.whiteners[k]->adjoint(work.data(), AxisView(design.shape, k), next.data()),
          work.swap(next);
  }
  return work(missing.cells);
}

Vector RepeatedHoles::variances() const {
  const Design& design = covariance_.design;
  Matrix own(inverses.size(), holes_);
  for (Index j = 0; j < own.rows(); ++j)
    own.row(j) = row_squares(inverses[j].transpose()).transpose();
  Vector grid = on_grid(own), next(design.size);
  for (Index k = 0; k < design.rank(); ++k) {
    if (!mask.along[k]) continue;
    const AxisView axis(design.shape, k);
    if (covariance_.spectral()) {
      mode_product(Matrix(covariance_.whiteners[k]->columns(in_order(axis.size)).cwiseAbs2()),
                   grid.data(), axis, next.data());
      grid.swap(next);
      continue;
    }
    const Vector levels = design.factors[k].variances().array() + covariance_.problem.jitter;
    for (Index cell : missing.cells) grid[cell] *= levels[cell / axis.inner % axis.size];
  }
  return grid(missing.cells);
}

Vector RepeatedHoles::traces() const {
  const Index count = covariance_.means.size(), distinct = Index(inverses.size());
  std::vector<Vector> weights;
  for (Index i = 0; i < count; ++i) weights.push_back(tables.slope_weights(i));
  Matrix parts(distinct, count);
  parallel_for(distinct, true, [&](Index j, int) {
    checkpoint();
    const Matrix precision = product(inverses[j], inverses[j], Transposed::left);
    for (Index i = 0; i < count; ++i)
      parts(j, i) = dot(precision.data(), tables.slope_gram(i, slice(weights[i], j)).data(),
                        precision.size()) -
                    tables.uncentred(i) * double(holes_);
  });
  return parts.colwise().sum().transpose() * double(mask.copies() / distinct);
}

HoleTerms RepeatedHoles::information_terms() const {
  if (covariance_.spectral()) return spectral_terms();
  HoleTerms terms(covariance_.means.size());
  terms.change = -2 * tables.separable_pairs(inverses[0]);
  root_.congruence_traces([&](Index i) { return tables.slope_gram(i, {}); }, terms.removed,
                          terms.change);
  terms.removed *= double(mask.copies()), terms.change *= double(mask.copies());
  // A factor along which the mask repeats has lost that share of its fibres.
  for (Index i = 0; i < terms.removed.size(); ++i) {
    if (tables.is_diagonal(i))
      terms.change.row(i) -=
          double(size()) / double(covariance_.design.size) * covariance_.gram.row(i);
  }
  return terms;
}

// One hole's column of Z passes through for all copies at once. That gives what lies within the
// copies, and for each factor along which they repeat, two sums from which add_coupling() has what
// lies between them.
HoleTerms RepeatedHoles::spectral_terms() const {
  const Covariance& cov = covariance_;
  const Index count = cov.means.size(), copies = mask.copies();
  Shape coupled;
  for (Index k = 0; k < cov.design.rank() && !cov.design.field; ++k) {
    if (mask.along[k]) coupled.push_back(k);
  }
  std::vector<Vector> diagonals(count);
  for (Index i = 0; i < count; ++i) {
    if (tables.is_diagonal(i)) diagonals[i] = cov.spectral_diagonal(i).array() - cov.means[i];
  }
  std::vector<HoleTerms> parts(holes_, HoleTerms(count));
  std::vector<Matrix> sums(holes_, Matrix(2 * coupled.size(), copies));
  parallel_for(holes_, true, [&](Index c, int) {
    checkpoint();
    Vector units = Vector::Zero(size());
    for (Index j = 0; j < copies; ++j) units[j * holes_ + c] = 1;
    const Vector z = scatter(units);
    std::vector<Vector> moved(count, Vector(z.size())), within;
    for (Index i = 0; i < count; ++i) {
      tables.is_diagonal(i) ? void(moved[i] = diagonals[i].cwiseProduct(z))
                            : cov.apply_centred(i, z, moved[i]);
      parts[c].removed[i] = units.dot(within.emplace_back(gather(moved[i])));
      for (Index j = 0; j <= i; ++j)
        parts[c].change(i, j) = within[i].dot(within[j]) - 2 * moved[i].dot(moved[j]);
    }
    for (Index a = 0; a < Index(coupled.size()); ++a) {
      const Vector weighted = cov.sides[coupled[a]].cwiseAbs2().cwiseProduct(z),
                   inside = gather(weighted);
      for (Index j = 0; j < copies; ++j) {
        sums[c](2 * a, j) = inside[j * holes_ + c];
        sums[c](2 * a + 1, j) = inside.segment(j * holes_, holes_).squaredNorm() -
                                2 * mask.slice(weighted, j).squaredNorm();
      }
    }
  });
  HoleTerms terms = parts[0];
  for (Index c = 1; c < holes_; ++c)
    terms.removed += parts[c].removed, terms.change += parts[c].change, sums[0] += sums[c];
  for (Index a = 0; a < Index(coupled.size()); ++a)
    add_coupling(coupled[a], sums[0].row(2 * a).transpose(), sums[0].row(2 * a + 1).transpose(),
                 terms.change);
  return terms;
}

// Copy j has the matrix lambda_j K + tau I, and its holes take traces[j] from tr K (lambda_j K +
// tau I)^-1. What they take from a term between two copies is a divided difference of that.
void RepeatedHoles::add_coupling(Index k, const Vector& traces, const Vector& derivatives,
                                 Matrix& change) const {
  // Nearer matrices take the mean of the two derivatives, whose error is the square of this.
  constexpr double kAlike = 1e-4;
  const Covariance& cov = covariance_;
  Shape shape = cov.design.shape;
  for (std::size_t other = 0; other < shape.size(); ++other)
    shape[other] = mask.along[other] ? shape[other] : 1;
  const AxisView axis(shape, k);
  Vector steepest(mask.copies());
  for (Index j = 0; j < mask.copies(); ++j)
    steepest[j] = std::pow(mask.slice(cov.sides[k], j).maxCoeff(), 2);
  Matrix between = Matrix::Zero(axis.size, axis.size);
  for (Index fibre = 0; fibre < axis.fibres(); ++fibre) {
    checkpoint();
    for (Index a = 0; a < axis.size; ++a) {
      for (Index b = 0; b < a; ++b) {
        const Index s = axis.at(fibre, a), t = axis.at(fibre, b);
        const double gap = cov.eigenvalues[k][a] - cov.eigenvalues[k][b];
        between(a, b) += std::abs(gap) * std::max(steepest[s], steepest[t]) < kAlike
                             ? (derivatives[s] + derivatives[t]) / 2
                             : (traces[s] - traces[t]) / gap;
      }
    }
  }
  const auto [first, count] = cov.parameters.of_factor(k);
  for (Index i = first; i < first + count; ++i) {
    const Matrix weighted = between.cwiseProduct(cov.slopes[i]);
    for (Index j = first; j <= i; ++j)
      change(i, j) += 2 * dot(weighted.data(), cov.slopes[j].data(), weighted.size());
  }
}

}  // namespace krongp
