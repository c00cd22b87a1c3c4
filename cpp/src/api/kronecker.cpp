#include "krongp/kronecker.hpp"

#include "linalg/dense.hpp"
#include "linalg/leading_axis.hpp"
#include "support/session.hpp"

namespace krongp {

struct KroneckerCholesky::Impl {
  // Applies step(k, in, fibres, out) to each axis in turn.
  template <class Step>
  std::vector<double> apply(View tensor, const Step& step) const {
    require(double(tensor.size) == size, "the array has ", tensor.size,
            " values but the matrices make ", size, " cells; pass one value a cell");
    require_finite(tensor, "the array");
    std::vector<double> current, next;
    for (std::size_t k = 0; k < factors.size(); ++k) {
      next.resize(tensor.size);
      step(k, k == 0 ? tensor.data : current.data(),
           Index(tensor.size) / factors[k][0].upper.size(), next.data());
      current.swap(next);
    }
    if (as_vector(current.data(), Index(current.size())).allFinite()) return current;
    throw NumericalError("the result overflows; rescale the array or the matrices");
  }

  std::vector<BlockCholesky> factors;
  // L' with rows and columns reversed is lower triangular, so it is solved like L.
  std::vector<BlockCholesky> reversed;
  double size = 1;
};

KroneckerCholesky::KroneckerCholesky(const std::vector<View>& matrices, const Control& control) {
  Session session(control);
  require(!matrices.empty(), "matrices is empty; pass at least one");
  auto impl = std::make_shared<Impl>();
  for (std::size_t k = 0; k < matrices.size(); ++k) {
    const Index n = std::lround(std::sqrt(double(matrices[k].size)));
    require(n > 0 && std::size_t(n * n) == matrices[k].size, "matrix ", k, " has ",
            matrices[k].size, " values; pass a square matrix that is not empty");
    require_finite(matrices[k], text("matrix ", k));
    const auto a = as_matrix(matrices[k].data, n, n);
    Cholesky& chol = impl->factors.emplace_back().emplace_back(n);
    chol.upper.fill([&](Index i, Index j) {
      if (i == j) checkpoint();
      require(std::abs(a(i, j) - a(j, i)) <=
                  1e-8 * std::sqrt(std::abs(a(i, i))) * std::sqrt(std::abs(a(j, j))),
              "matrix ", k, " is not symmetric at (", i, ", ", j,
              "); pass the matrix itself, not its factor");
      return a(j, i);
    });
    if (!chol.factor()) {
      throw NumericalError(
          text("matrix ", k, " is not positive definite; add a little to its diagonal"));
    }
    Cholesky& back = impl->reversed.emplace_back().emplace_back(n);
    back.upper.fill([&](Index i, Index j) { return chol.upper(n - 1 - j, n - 1 - i); });
    std::reverse_copy(chol.inverse.begin(), chol.inverse.begin() + n, back.inverse.begin());
    impl->size *= double(n);
  }
  impl_ = std::move(impl);
}

std::vector<double> KroneckerCholesky::whiten(View tensor, const Control& control) const {
  Session session(control);
  return impl_->apply(tensor, [&](std::size_t k, const double* in, Index fibres, double* out) {
    whiten_leading(impl_->factors[k], in, fibres, out);
  });
}

std::vector<double> KroneckerCholesky::color(View tensor, const Control& control) const {
  Session session(control);
  return impl_->apply(tensor, [&](std::size_t k, const double* in, Index fibres, double* out) {
    color_leading(impl_->factors[k][0], in, fibres, out);
  });
}

std::vector<double> KroneckerCholesky::solve(View tensor, const Control& control) const {
  std::vector<double> values = whiten(tensor, control);
  Session session(control);
  std::reverse(values.begin(), values.end());
  values = impl_->apply(values, [&](std::size_t k, const double* in, Index fibres, double* out) {
    whiten_leading(impl_->reversed[k], in, fibres, out);
  });
  std::reverse(values.begin(), values.end());
  return values;
}

double KroneckerCholesky::log_det() const {
  double sum = 0;
  for (const BlockCholesky& chol : impl_->factors)
    sum += impl_->size / double(chol[0].upper.size()) * chol[0].log_det();
  return sum;
}

}  // namespace krongp
