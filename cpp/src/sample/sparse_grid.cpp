#include "sample/sparse_grid.hpp"

#include "sample/chebyshev.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Starts from the middle node; each next one has the largest product of distances to those before.
// Sets basis(i, j) to the j-th Newton polynomial at node i, which is one at the j-th node.
Shape leja_order(Index count, Matrix& basis) {
  Shape order;
  Vector products = Vector::Ones(count);
  basis.resize(count, count);
  for (Index j = 0, next = count / 2; j < count; ++j) {
    order.push_back(next);
    products /= double(products[next]);
    for (Index i = 0; i < count; ++i) {
      basis(i, j) = products[i];
      products[i] *= Chebyshev::node(i, count) - Chebyshev::node(next, count);
    }
    products.cwiseAbs().maxCoeff(&next);
  }
  return order;
}

}  // namespace

bool tabulate_sparsely(const Shape& nodes, double tolerance, const EvaluateNodes& evaluate,
                       Matrix& values) {
  const Index rank = Index(nodes.size());
  std::vector<Matrix> bases(rank);
  std::vector<Shape> orders;
  Shape strides;
  for (Index k = 0; k < rank; ++k) {
    orders.push_back(leja_order(nodes[k], bases[k]));
    strides.push_back(AxisView(nodes, k).inner);
  }
  const auto degree = [&](Index term, Index k) { return term / strides[k] % nodes[k]; };
  values.setZero();
  Matrix coefficients = values, found;
  std::vector<bool> known(values.cols());
  // Each wave is the terms of one total degree, whose nodes can be evaluated side by side.
  for (Shape wave = {0}; !wave.empty();) {
    Shape positions(wave.size());
    for (std::size_t i = 0; i < wave.size(); ++i) {
      for (Index k = 0; k < rank; ++k) positions[i] += orders[k][degree(wave[i], k)] * strides[k];
      known[wave[i]] = true;
    }
    if (!evaluate(positions, found)) return false;
    for (Index f = 0; f < values.rows(); ++f) {
      checkpoint();
      for (std::size_t i = 0; i < wave.size(); ++i)
        coefficients(f, wave[i]) = found(f, Index(i)) - values(f, positions[i]);
      kronecker_apply(bases, &coefficients(f, 0), &values(f, 0));
    }
    Shape next;
    for (Index term : wave) {
      // The first coefficient is only a level, and says nothing of those after it. One may be small
      // by chance, so it takes two to end an axis, and elsewhere one that follows none far larger.
      constexpr double kSuddenFall = 30;
      const bool small = term > 0 && std::abs(coefficients(0, term)) <= tolerance;
      for (Index k = 0; k < rank; ++k) {
        const double large = (term == degree(term, k) * strides[k] ? 1 : kSuddenFall) * tolerance;
        if (small && !(degree(term, k) > 2 && std::abs(coefficients(0, term - strides[k])) > large))
          continue;
        const Index after = term + strides[k];
        bool ready = degree(term, k) + 1 < nodes[k];
        for (Index j = 0; ready && j < rank; ++j)
          ready = degree(after, j) == 0 || known[after - strides[j]];
        if (ready) next.push_back(after);
      }
    }
    std::sort(next.begin(), next.end());
    next.erase(std::unique(next.begin(), next.end()), next.end());
    wave.swap(next);
  }
  return true;
}

}  // namespace krongp
