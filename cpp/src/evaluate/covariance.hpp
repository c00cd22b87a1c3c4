// Sigma + tau I on the full grid, in a form that every general computation can use.
#pragma once

#include "evaluate/long_axis.hpp"

namespace krongp {

enum class Detail {
  values,
  slopes,  // also the derivatives
  // The same, by eigenvectors found on contrasts from the variogram. At long ranges this keeps
  // the digits that a correlation loses to its leading one.
  contrasts,
};

// Each factor has a W_k with W_k Sigma_k W_k' = diag(lambda_k): the inverse Cholesky factor,
// with lambda = 1, when there is no nugget, and the eigenvectors when there is. With
// d = 1 / (lambda_1 x ... x lambda_r + tau), the matrix S = diag(sqrt d) (W_1 x ... x W_r)
// whitens: S (Sigma + tau I) S' = I. Let B_i = S (d Sigma / d u_i) S' and C_i = B_i - means[i] I.
//
// For a field, each W_k is the cosine transform, d = 1 / (signal + tau), and every B_i is diagonal.
//
// Along a long axis, W_k is the identity and the others have lambda = 1. In place of diag(sqrt d),
// each series is whitened by its own factor, and whitened values are laid out as a whole Slab.
class Covariance {
 public:
  // It refers to `problem`, but not to its data.
  Covariance(const Problem& problem, const double* u, Detail detail);

  bool spectral() const { return d.size() > 0; }
  bool in_cosines() const { return long_axis && design.solvers[long_axis->factor]->series_basis(); }
  // What the data have on each factor's diagonal, and the process has not. In a field it has.
  double jitter() const { return design.field ? 0 : problem.jitter; }
  bool has_slopes() const { return means.size() > 0; }

  Vector whiten(const Vector& values) const;       // S values
  Matrix whiten_rows(const MatrixIn& rows) const;  // the same for each row
  Matrix adjoint_rows(Matrix rows) const;
  Vector adjoint(Vector values) const;  // S' values
  Vector inverse_diagonal() const;      // of S'S
  // Each W_k' as a matrix, for the few computations that have no other form. A long axis's is
  // empty.
  std::vector<Matrix> adjoint_matrices() const;
  void scale(Vector& values) const;  // by sqrt d
  void scale_rows(MatrixOut rows) const;
  void scale_adjoint(Vector& values) const;  // the same, but for a long axis
  void scale_adjoint_rows(MatrixOut rows) const;

  // The diagonal of B_i, when the whiteners are eigenvectors; and whether that is all of it.
  Vector spectral_diagonal(Index i) const;
  bool is_diagonal(Index i) const { return design.field || i == parameters.nugget(); }

  // Standard normals on the grid as whitened ones. S' times those changes smoothly with the
  // parameters, whatever the signs and the order of the eigenvectors.
  Vector rotate_noise(Vector normals) const;

  // out = C_i values.
  void apply_centred(Index i, const Vector& values, Vector& out) const;
  std::vector<Vector> all_centred(const Vector& values) const;  // for each i

  // These are for a long axis. The first applies each other factor's W_k or W_k', and the second
  // each one's matrix in `parts`.
  using Product = void (Whitener::*)(const double*, const AxisView&, double*) const;
  void across(Product product, Slab& slab) const;
  void across(const std::vector<Matrix>& parts, Slab& slab) const;
  // C_i times whitened values: for parameter `only`, or with -1 for each.
  std::vector<Slab> centred(const Slab& whitened, Index only = -1) const;

  const Problem& problem;
  const Design& design;
  const Parameters& parameters;
  const Vector point;  // u
  bool valid = true;
  double tau, log_det = 0;
  std::vector<double> factor_log_dets;  // without a nugget or a long axis
  Sensitivity sensitivity;
  std::vector<std::unique_ptr<const Whitener>> whiteners;
  std::vector<Vector> eigenvalues;  // these three are empty without a nugget
  Vector d, root_d;
  Vector signal;  // a field's eigenvalues, with any jitter
  std::unique_ptr<const LongAxis> long_axis;

  // The rest need the derivatives.
  Vector means;                // tr B_i / n
  Matrix gram;                 // <C_i, C_j>
  std::vector<Matrix> slopes;  // with a nugget, W_k (d Sigma_k / d u_i) W_k', by parameter
  std::vector<Vector> sides;   // and B_i = diag(sides[k]) slopes[i] diag(sides[k])

 private:
  bool add_factored(Index k, const double* u, Perturbation added);
  void add_spectrum(Index k, Spectrum spectrum);
  void combine_spectra();
  void add_field(const double* u);
  void spectral_traces();
  void add_long(const double* u);
  Vector add_whitened_spectrum(Index k, const double* u);
  void long_traces();
  double coupled_traces(Index i, Index j) const;
  Vector along_all(Product product, const Vector& values) const;
  Matrix along_all_rows(Product product, Matrix rows) const;

  Matrix field_diagonals_;                 // of each B_i of its kernel
  std::vector<double> eigenvalue_errors_;  // of each factor
};

}  // namespace krongp
