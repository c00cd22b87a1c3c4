#include "model/observations.hpp"

#include <numeric>

#include "kernels/levels.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Weights are a product if each is within this share of it, as 1 / error^2 of a product is.
constexpr double kProductError = 1e-12;
// Beyond this ratio the smallest weights' cells are lost in the rounding of the largest.
constexpr double kWidestWeights = 1e30;

// The least-squares fit of one effect for each level of each factor to `logs`, on the cells that
// are not NaN, by conjugate gradients. Leaves the residuals in `logs`.
std::vector<Vector> fit_effects(const Shape& shape, Vector& logs) {
  const Index rank = Index(shape.size()),
              total = std::accumulate(shape.begin(), shape.end(), Index(0));
  const auto each = [&](const auto& visit) {  // visit(cell, its effect's place)
    for (Index k = 0, first = 0; k < rank; first += shape[k++]) {
      checkpoint();
      const AxisView axis(shape, k);
      for (Index i = 0; i < logs.size(); ++i) {
        if (!std::isnan(logs[i])) visit(i, first + i / axis.inner % axis.size);
      }
    }
  };
  Vector counts = Vector::Zero(total), effects = counts, direction = counts, sums, change;
  each([&](Index, Index at) { ++counts[at]; });
  double previous = INFINITY;
  for (Index step = 0; step < 2 * total; ++step) {
    sums.setZero(total);
    each([&](Index i, Index at) { sums[at] += logs[i]; });
    const Vector means = sums.cwiseQuotient(counts.cwiseMax(1));
    if (means.cwiseAbs().maxCoeff() < kProductError / 100) break;
    const double size = sums.dot(means);
    direction = means + size / previous * direction;
    change.setZero(logs.size());
    each([&](Index i, Index at) { change[i] += direction[at]; });
    if (change.isZero(0)) break;
    const double length = sums.dot(direction) / change.squaredNorm();
    effects += length * direction;
    logs -= length * change;
    previous = size;
  }
  std::vector<Vector> parts;
  for (Index k = 0, first = 0; k < rank; first += shape[k++]) {
    Vector& part = parts.emplace_back(effects.segment(first, shape[k]));
    double largest = -INFINITY;
    for (Index a = 0; a < shape[k]; ++a)
      largest = counts[first + a] > 0 ? std::max(largest, part[a]) : largest;
    for (Index a = 0; a < shape[k]; ++a) part[a] = counts[first + a] > 0 ? part[a] : largest;
  }
  return parts;
}

}  // namespace

Observations::Observations(std::vector<Factor> given, View y, const ModelOptions& options)
    : factors(std::move(given)), outputs(Index(options.outputs)) {
  require(!factors.empty(), "axes is empty; pass at least one factor");
  require_memory(double(options.outputs), "a model of so many outputs", "check their number");
  const bool noisy = options.estimate_nugget || options.nugget > 0;
  double size = 1;
  std::vector<Shape> firsts;
  for (Factor& factor : factors) {
    if (factor.name.empty()) factor.name = text(shape.size());
    firsts.push_back(Levels(factor, noisy).first);
    size *= double(shape.emplace_back(factor.levels()));
  }
  require_memory(5 * size, text("a grid of ", size, " cells"), "use fewer levels");
  const Index stride = std::max<Index>(outputs, 1);
  require(double(y.size) == size * double(stride) && y.data, "y has ", y.size,
          " values but the axes make ", size * double(stride),
          " cells; pass one value a cell, the last axis fastest");
  seen.resize(std::size_t(size));
  for (Index i = 0; i < cells(); ++i) seen[i] = !std::isnan(y[i * stride]);
  if (outputs > 1) check(y);
  read_weights(options);

  for (const Shape& first : firsts) {
    Shape& own = kept.emplace_back();
    for (Index a = 0; a < Index(first.size()); ++a) {
      if (first[a] == a) own.push_back(a);
    }
    core_shape.push_back(Index(own.size()));
  }
  if (core_shape != shape) {
    cell_of = {0};
    for (std::size_t k = 0; k < shape.size(); ++k) {
      Shape longer;
      for (Index start : cell_of) {
        for (Index first : firsts[k])
          longer.push_back(
              start * core_shape[k] +
              (std::lower_bound(kept[k].begin(), kept[k].end(), first) - kept[k].begin()));
      }
      cell_of.swap(longer);
    }
    if (merge(options)) return;
    cell_of.clear(), core_shape = shape, repeats = 0;
    for (std::size_t k = 0; k < shape.size(); ++k) {
      kept[k].resize(shape[k]);
      std::iota(kept[k].begin(), kept[k].end(), 0);
    }
  }
  if (options.weights.empty()) {
    weights.resize(0);
    return;
  }
  Vector observed = weights;
  for (Index i = 0; i < cells(); ++i) observed[i] *= seen[i];
  require(split(observed),
          "weights are not a product of one weight for each level of each axis, and only such "
          "weights keep a grid's algebra exact; pass weights that are, or give the observed points "
          "as one factor");
}

void Observations::check(View y) const {
  const Index stride = std::max<Index>(outputs, 1);
  require(Index(y.size) == cells() * stride && y.data, "y has ", y.size,
          " values but the axes make ", cells() * stride,
          " cells; pass one value a cell, the last axis fastest");
  for (Index i = 0; i < cells(); ++i) {
    const double* row = y.data + i * stride;
    const Index absent =
        std::count_if(row, row + stride, [](double value) { return std::isnan(value); });
    require(absent == 0 || absent == stride, "cell ", i, " of y is missing in ", absent, " of its ",
            stride,
            " outputs, which share one correlation matrix; make it NaN in all of them, or drop "
            "those outputs");
    require(seen[i] == (absent == 0),
            "the new y has other missing cells than the model's; keep them the same");
  }
}

void Observations::read_weights(const ModelOptions& options) {
  if (options.weights.empty()) return;
  require(options.estimate_nugget || options.nugget > 0,
          "weights divide the noise variance, but this model has none; estimate or fix a nugget");
  require(Index(options.weights.size()) == cells(), "weights has ", options.weights.size(),
          " values but the axes make ", cells(), " cells; pass one for each");
  weights = as_vector(options.weights.data(), cells());
  double low = INFINITY, high = 0, logs = 0, count = 0;
  for (Index i = 0; i < cells(); ++i) {
    if (!seen[i]) continue;
    require(moderate(weights[i]), "weights holds ", weights[i], " at cell ", i,
            "; pass numbers from 1e-100 to 1e100, and make y NaN in a cell that should not count");
    low = std::min(low, weights[i]), high = std::max(high, weights[i]);
    logs += std::log(weights[i]), ++count;
  }
  require(high <= kWidestWeights * low || count == 0, "weights run from ", low, " to ", high,
          ", which is too wide for double precision; make y NaN in the cells that hardly count");
  if (count > 0) typical = std::exp(logs / count);
  for (Index i = 0; i < cells(); ++i) weights[i] = moderate(weights[i]) ? weights[i] : typical;
}

bool Observations::merge(const ModelOptions& options) {
  if (!weighted()) weights.setOnes(cells());
  Vector totals = Vector::Zero(core_size());
  source_.resize(totals.size());
  const Index width = Index(options.covariates.size()) / cells();
  const auto row = [&](Index i) { return options.covariates.data() + i * width; };
  for (Index i = 0; i < cells(); ++i) {
    const Index to = cell_of[i];
    if (totals[to] == 0) source_[to] = i;
    if (!seen[i]) continue;
    if (totals[to] > 0 && !std::equal(row(i), row(i + 1), row(source_[to]))) return false;
    repeats += totals[to] > 0;
    totals[to] += weights[i];
  }
  // A missing repeat is predicted with its own covariates.
  for (Index i = 0; i < cells(); ++i) {
    if (!std::equal(row(i), row(i + 1), row(source_[cell_of[i]]))) return false;
  }
  return split(totals);
}

bool Observations::split(const Vector& totals) {
  if (totals.isZero(0)) return weights.resize(0), cell_of.empty();
  const double largest = totals.maxCoeff();
  Vector logs(totals.size());
  for (Index i = 0; i < logs.size(); ++i)
    logs[i] = totals[i] > 0 ? std::log(totals[i] / largest) : NAN;
  const std::vector<Vector> effects = fit_effects(core_shape, logs);
  if (std::any_of(logs.begin(), logs.end(),
                  [](double left) { return std::abs(left) > kProductError; }))
    return false;
  unit = largest;
  std::vector<Vector> parts;
  for (const Vector& effect : effects) {
    const double top = effect.maxCoeff();
    const bool alike = top - effect.minCoeff() < kProductError;
    unit *= std::exp(top);
    Vector& part = parts.emplace_back(effect.size());
    for (Index a = 0; a < part.size(); ++a) part[a] = alike ? 1 : std::exp((effect[a] - top) / 2);
    level_scales.push_back(alike ? Vector() : part);
  }
  scales = kronecker(parts);
  weights /= unit;
  for (Index i = 0; i < cells(); ++i) log_weights += seen[i] ? std::log(weights[i]) : 0;
  return true;
}

double Observations::gather(const double* values, Index stride, double* means,
                            double* deviations) const {
  if (!merged()) {
    for (Index i = 0; i < cells(); ++i) means[i] = values[i * stride];
    return 0;
  }
  // Sums are taken about a value of each cell, so that equal repeats leave exactly nothing.
  const auto gap = [&](Index i) {
    return values[i * stride] - values[source_[cell_of[i]] * stride];
  };
  std::fill_n(means, scales.size(), 0.0);
  for (Index i = 0; i < cells(); ++i) {
    if (seen[i]) means[cell_of[i]] += weights[i] / std::pow(scales[cell_of[i]], 2) * gap(i);
  }
  double within = 0;
  for (Index i = 0; i < cells(); ++i) {
    deviations[i] = seen[i] ? gap(i) - means[cell_of[i]] : 0;
    within += weights[i] * deviations[i] * deviations[i];
  }
  for (Index c = 0; c < scales.size(); ++c) means[c] += values[source_[c] * stride];
  return within;
}

std::vector<double> Observations::covariates(const std::vector<double>& given) const {
  const Index width = Index(given.size()) / cells();
  require(Index(given.size()) == width * cells(), "covariates has ", given.size(),
          " values, which is no multiple of the ", cells(),
          " cells; pass the shape of y with one more axis");
  if (!weighted()) return given;
  std::vector<double> out(scales.size() * width);
  for (Index at = 0; at < Index(out.size()); ++at) {
    const Index c = at / width;
    out[at] = scales[c] * given[(merged() ? source_[c] : c) * width + at % width];
  }
  return out;
}

}  // namespace krongp
