// The evaluator for a nugget on a full grid, with a mean of monomials.
#pragma once

#include "evaluate/grid_spectrum.hpp"

namespace krongp {

// It works in the factors' eigenvectors, where Sigma + tau I is diagonal. A factor is decomposed,
// and y rotated along it, only when its parameters change; so the likelihood at another nugget
// takes O(n) flops. After the first call it allocates nothing.
//
// On an even axis the constant has no part in the second block of eigenvectors. So the mean lives
// on a corner of the grid, here called its support, and all work with it is done there.
class SpectralEvaluator : public Evaluator {
 public:
  static bool suits(const Problem& problem);
  SpectralEvaluator(const Problem& problem, Points points);

  bool evaluate(const double* u, const Request& request, Evaluation& out) override;
  void replace_response(const Problem& problem) override;
  void expect_grid(const Shape& nodes) override;

 private:
  struct Decomposed {
    Vector point;  // NaN until it holds one
    bool has_slopes = false;
    Eigensystem system = {};
    Matrix basis = {};  // the mean's, rotated: (levels in the support, c_k)
  };
  struct Slot {
    std::unique_ptr<Diagonalizer> diagonalizer;
    Index first, count;  // of its parameters
    Matrix basis;        // the mean's, in the solver's basis: (n_k, c_k)
    std::vector<Decomposed> states = {};
    Index newest = 0, current = 0;

    Decomposed& state() { return states[current]; }
  };

  void update_factor(Index k, const double* u, bool with_slopes);
  void find_support();
  void rotate_data();
  void rotate_mean();
  void whiten_mean(Evaluation& out);
  void information(Information kind, Evaluation& out);
  // out = (d Sigma / d u_i) in, on the grid or on the support; `others` is o there.
  void apply_slope(Index i, const Shape& shape, const double* others, const double* in,
                   double* out);
  // Sets `solved_` to (Sigma + tau I)^-1/2 times a whitened vector on the support, and beyond that
  // to zero or to (Sigma + tau I)^-1 y.
  void solve(const double* whitened, bool with_data);
  void bound_rounding(Evaluation& out);
  void score(Evaluation& out);
  void gradient(const double* u, double weight, Evaluation& out);
  double* stage(Index k) { return stages_[k % stages_.size()].reserve(problem_.design->size); }

  Problem problem_;
  Points points_;
  GridSpectrum spectrum_;
  std::vector<Slot> slots_;
  std::vector<const Eigensystem*> systems_;  // the current ones
  std::vector<Buffer> stages_;  // y rotated along the first factors; the last lacks the support
  Index fresh_stages_ = 0;      // how many of them match the current states
  bool fresh_mean_ = false;

  Shape support_, support_rows_;  // its shape, and where in the grid each of its rows starts
  // On the support: X0 and y rotated; sqrt d; and whitened, the mean's basis and the residual.
  Matrix x_, z_;
  Vector y_, root_d_, residual_;

  Matrix moved_, along_, gram_;
  std::vector<const double*> moved_rows_;
  Vector removed_;
  Buffer solved_, work_, scales_;
};

}  // namespace krongp
