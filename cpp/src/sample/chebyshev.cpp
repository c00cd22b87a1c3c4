#include "sample/chebyshev.hpp"

#include "linalg/simd.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

void polynomials(double x, Index count, double* out) {
  out[0] = 1;
  out[1] = x;
  for (Index k = 2; k < count; ++k) out[k] = 2 * x * out[k - 1] - out[k - 2];
}

// From values at the nodes to coefficients: a discrete cosine transform.
Matrix analysis(Index count) {
  Matrix by_node(count, count);
  for (Index i = 0; i < count; ++i) polynomials(Chebyshev::node(i, count), count, &by_node(i, 0));
  for (Index end : {Index(0), count - 1}) {
    by_node.row(end) /= 2;
    by_node.col(end) /= 2;
  }
  return by_node.transpose() * (2 / double(count - 1));
}

}  // namespace

double Chebyshev::node(Index i, Index count) {
  return -std::cos(M_PI * double(i) / double(count - 1));
}

Chebyshev::Chebyshev(const Shape& nodes, const Matrix& values)
    : nodes_(nodes), coefficients_(values.rows(), values.cols()) {
  std::vector<Matrix> transforms;
  for (Index count : nodes) transforms.push_back(analysis(count));
  for (Index f = 0; f < values.rows(); ++f) {
    checkpoint();
    kronecker_apply(transforms, values.row(f).data(), coefficients_.row(f).data());
  }
}

void Chebyshev::evaluate(const double* x, Index first, Index last, double* out) const {
  const Index rank = Index(nodes_.size()), size = coefficients_.cols();
  double *weights = scratch(rank * kMaxNodes + size), *partial = weights + rank * kMaxNodes;
  for (Index k = 0; k < rank; ++k) polynomials(x[k], nodes_[k], weights + k * kMaxNodes);
  for (Index f = first; f < last; ++f) {
    const double* from = coefficients_.row(f).data();
    for (Index k = 0, inner = size; k + 1 < rank; ++k, from = partial) {
      inner /= nodes_[k];
      const double* weight = weights + k * kMaxNodes;
      Index i = 0;
      for (; i + kLanes <= inner; i += kLanes) {
        Vec sum{};
        for (Index j = 0; j < nodes_[k]; ++j) sum += weight[j] * load(from + j * inner + i);
        store(partial + i, sum);
      }
      for (; i < inner; ++i) {
        double sum = 0;
        for (Index j = 0; j < nodes_[k]; ++j) sum += weight[j] * from[j * inner + i];
        partial[i] = sum;
      }
    }
    out[f] = dot(weights + (rank - 1) * kMaxNodes, from, nodes_.back());
  }
}

Vector Chebyshev::on_grid(Index f, const std::vector<Vector>& points) const {
  std::vector<Matrix> syntheses;
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    Matrix& rows = syntheses.emplace_back(points[k].size(), nodes_[k]);
    for (Index i = 0; i < rows.rows(); ++i) polynomials(points[k][i], nodes_[k], &rows(i, 0));
  }
  return kronecker_apply(syntheses, coefficients_.row(f).data());
}

Vector Chebyshev::at_nodes(Index f, const Shape& nodes) const {
  std::vector<Vector> points;
  for (Index count : nodes) {
    Vector& axis = points.emplace_back(count);
    for (Index i = 0; i < count; ++i) axis[i] = node(i, count);
  }
  return on_grid(f, points);
}

Vector Chebyshev::spectrum(Index f, Index axis) const {
  const AxisView view(nodes_, axis);
  Vector sums = Vector::Zero(view.size);
  const double* value = coefficients_.row(f).data();
  for (Index o = 0; o < view.outer; ++o) {
    for (Index j = 0; j < view.size; ++j) {
      for (Index i = 0; i < view.inner; ++i) sums[j] += std::abs(*value++);
    }
  }
  return sums;
}

}  // namespace krongp
