#include "solvers/frequency_panels.hpp"

#include "linalg/fourier.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The most that a panel's highest frequency is of its lowest.
constexpr double kPanelRatio = 2.2;

Vector chebyshev_points(Index count, double low, double high) {
  Vector points(count);
  for (Index i = 0; i < count; ++i)
    points[i] =
        (low + high) / 2 - (high - low) / 2 * std::cos(M_PI * (double(i) + 0.5) / double(count));
  return points;
}

// One over the product of each node's distances from the others, in units of `span`.
Vector barycentric_weights(const Vector& nodes, double span) {
  Vector weights = Vector::Ones(nodes.size());
  for (Index a = 0; a < nodes.size(); ++a) {
    for (Index b = 0; b < nodes.size(); ++b)
      weights[a] /= a == b ? 1 : (nodes[a] - nodes[b]) / span;
  }
  return weights;
}

// Each node's Lagrange polynomial at each point, (points, nodes).
Matrix lagrange(const Vector& nodes, const double* points, Index count) {
  const double span = nodes[nodes.size() - 1] - nodes[0];
  const Vector weights = barycentric_weights(nodes, span);
  Matrix out(count, nodes.size());
  for (Index i = 0; i < count; ++i) {
    double before = 1, after = 1;
    for (Index a = 0; a < nodes.size(); before *= (points[i] - nodes[a++]) / span)
      out(i, a) = weights[a] * before;
    for (Index a = nodes.size() - 1; a >= 0; after *= (points[i] - nodes[a--]) / span)
      out(i, a) *= after;
  }
  return out;
}

// out = a x or a' x, for an x with `lanes` columns.
void times_lanes(const Matrix& a, bool transposed, const double* x, Index lanes, double* out) {
  const Index rows = transposed ? a.cols() : a.rows(), depth = transposed ? a.rows() : a.cols();
  if (lanes > 1)
    return multiply(a, as_matrix(x, depth, lanes), as_matrix(out, rows, lanes),
                    transposed ? Transposed::left : Transposed::neither);
  transposed ? apply_along(x, 1, depth, a.data(), 1, rows, out)
             : apply_along(a.data(), rows, depth, x, 1, 1, out);
}

}  // namespace

Matrix FrequencyPanels::Panel::gram(const double* weighted) const {
  Matrix scaled = at_moments;
  scale_fibres(weighted, AxisView({scaled.rows(), scaled.cols()}, 1), scaled.data());
  return product(scaled, at_moments, Transposed::left);
}

FrequencyPanels::FrequencyPanels(Index size)
    : n(size), transform(in_order(n)), sines_(n), heights_(n) {
  for (Index p = 0; p < n; ++p) {
    const std::complex<double> root = unit_root(p, 4 * n);
    const Index place = places.emplace_back(p / 2 + p % 2 * ((n + 1) / 2));
    sines_[place] = -root.imag();
    heights_[place] = std::sqrt((p == 0 ? 1 : 2) / double(n)) * root.real();
  }
  for (int parity : {0, 1}) {
    const Index first = places[parity], count = (n + 1 - parity) / 2;
    const double whole = double(count) / (2 * kNodes),
                 steps = std::ceil(std::log(whole) / std::log(kPanelRatio));
    Shape ends{0, kNodes};
    for (double step = 0; step <= steps; ++step)
      ends.push_back(std::lround(2 * kNodes * std::pow(whole, step / steps)));
    for (std::size_t a = 1; a < ends.size(); ++a)
      panels[parity].push_back(make_panel(first + ends[a - 1], ends[a] - ends[a - 1]));
  }
}

FrequencyPanels::Panel FrequencyPanels::make_panel(Index first, Index size) const {
  checkpoint();
  const double *points = &sines_[first], low = points[0], high = points[size - 1];
  const bool whole = size == kNodes;
  Panel panel;
  panel.first = first, panel.size = size;
  panel.nodes = whole ? Vector(as_vector(points, size)) : chebyshev_points(kNodes, low, high);
  const Vector fine = whole ? panel.nodes : chebyshev_points(2 * kNodes, low, high);
  const auto interpolate = [&](const Vector& nodes, const double* at, Index count) {
    return whole ? Matrix(Matrix::Identity(size, size)) : lagrange(nodes, at, count);
  };
  Matrix basis = interpolate(panel.nodes, points, size);
  panel.moments = interpolate(fine, points, size);
  panel.at_moments = interpolate(panel.nodes, fine.data(), fine.size());
  for (Matrix* each : {&basis, &panel.moments, &panel.moments})
    scale_fibres(&heights_[first], AxisView({size, each->cols()}, 1), each->data());
  panel.basis = basis.transpose();
  Matrix root(kNodes, kNodes), orthonormal = panel.basis;
  orthonormalize(orthonormal.data(), kNodes, size, root.data());
  panel.fit = product(invert_upper(root), orthonormal);
  // In a whole panel the diagonal of K is free, and D takes all of the matrix's.
  panel.derivative.setZero(kNodes, kNodes);
  const Vector weights = barycentric_weights(panel.nodes, high - low);
  for (Index a = 0; !whole && a < kNodes; ++a) {
    for (Index b = 0; b < kNodes; ++b) {
      if (a != b)
        panel.derivative(a, a) -= panel.derivative(a, b) =
            weights[b] / weights[a] / (panel.nodes[a] - panel.nodes[b]);
    }
  }
  return panel;
}

// Diagonal entry p > 0 is the sum over lags d of both signs of k(d) ((n - |d|) cos(w d) -
// sin(w |d|) / sin w) / n, in which k may lose its last value. Both terms are summed by parts; and
// a sine transform is the cosine transform of alternating signs, backwards.
std::vector<FrequencyPanels::Form> FrequencyPanels::forms(const MatrixIn& lags,
                                                          const MatrixIn& differences,
                                                          const Vector& differenced) const {
  enum Part : Index { kCosines, kSines, kDifferences, kParts };
  const double size = double(n), root = std::sqrt(2 * size);
  Matrix work(lags.rows(), kParts * n);
  std::vector<Form> out(lags.rows());
  for (Index i = 0; i < lags.rows(); ++i) {
    Form& form = out[i];
    form.diagonal.setZero(n), form.error.setZero(n);
    for (Index d = 0; d < n; ++d) {
      const double own = lags(i, d) - lags(i, n - 1), change = differences(i, std::min(d, n - 2));
      work(i, kCosines * n + d) = (d % 2 ? -1 : 1) * (own - double(n - 1 - d) * change) / size;
      work(i, kSines * n + d) = d == 0 ? own + change : d + 1 < n ? change : 0;
      work(i, kDifferences * n + d) = change;
      form.diagonal[0] += (d == 0 ? 1 : 2) * lags(i, d) * double(n - d) / size;
    }
    form.rounding =
        differenced[i] + differences.row(i).norm() * (sines_.array() + 1 / size).inverse();
  }
  transform.forward(work.data(), AxisView({kParts * lags.rows(), n}, 1), work.data());
  Vector transformed(n);
  for (Index i = 0; i < lags.rows(); ++i) {
    for (Index p = 0; p < n; ++p) {
      const Index c = places[p];
      transformed[c] = work(i, kDifferences * n + p);
      if (p > 0)
        out[i].diagonal[c] =
            root * work(i, kCosines * n + n - p) / (2 * sines_[c]) -
            work(i, kSines * n + p) / (2 * size * heights_[c] * sines_[c] * sines_[c]);
    }
    for (int parity : {0, 1}) fit_core(parity, transformed, out[i]);
  }
  return out;
}

void FrequencyPanels::fit_core(int parity, const Vector& differences, Form& form) const {
  const Index count = Index(panels[parity].size()), rank = kNodes * count;
  Vector nodes(rank), values(rank), slopes(rank), fitted;
  for (Index a = 0; a < count; ++a) {
    const Panel& panel = panels[parity][a];
    nodes.segment(a * kNodes, kNodes) = panel.nodes;
    times_lanes(panel.fit, false, &differences[panel.first], 1, &values[a * kNodes]);
    times_lanes(panel.derivative, false, &values[a * kNodes], 1, &slopes[a * kNodes]);
  }
  Matrix& core = form.cores[parity];
  core.resize(rank, rank);
  for (Index a = 0; a < rank; ++a) {
    for (Index b = 0; b < a; ++b)
      core(a, b) = core(b, a) =
          (values[b] - values[a]) / (2 * (nodes[a] - nodes[b]) * (nodes[a] + nodes[b]));
    core(a, a) = slopes[a] == 0 ? 0 : -slopes[a] / (4 * nodes[a]);
  }
  for (Index a = 0; a < count; ++a) {
    const Panel& panel = panels[parity][a];
    if (panel.size == kNodes) continue;
    const Matrix half = product(core.block(a * kNodes, a * kNodes, kNodes, kNodes), panel.basis);
    fitted.resize(panel.size);
    times_lanes(panel.basis, true, &values[a * kNodes], 1, fitted.data());
    for (Index b = 0; b < kNodes; ++b) {
      for (Index i = 0; i < panel.size; ++i)
        form.diagonal[panel.first + i] -= half(b, i) * panel.basis(b, i);
    }
    // Hilbert's inequality bounds the divided differences of the misfit.
    for (Index i = 0, c = panel.first; i < panel.size; ++i, ++c)
      form.error[c] = std::abs(differences[c] - fitted[i]) * std::sqrt(double(n) / 8) / sines_[c];
  }
}

void FrequencyPanels::add_product(const Matrix (&cores)[2], bool transposed, const double* in,
                                  Index lanes, double* out) const {
  Vector part;
  for (int parity : {0, 1}) {
    Matrix gathered(cores[parity].rows(), lanes), mixed(gathered.rows(), lanes);
    Index row = 0;
    for (const Panel& panel : panels[parity])
      times_lanes(panel.basis, false, in + panel.first * lanes, lanes, &gathered(row, 0)),
          row += kNodes;
    times_lanes(cores[parity], transposed, gathered.data(), lanes, mixed.data());
    row = 0;
    for (const Panel& panel : panels[parity]) {
      part.resize(panel.size * lanes);
      times_lanes(panel.basis, true, &mixed(row, 0), lanes, part.data()), row += kNodes;
      add_scaled(1, part.data(), out + panel.first * lanes, part.size());
    }
  }
}

}  // namespace krongp
