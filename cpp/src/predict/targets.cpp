#include "predict/targets.hpp"

#include "kernels/distances.hpp"

namespace krongp {
namespace {

constexpr Index kTile = 3 << 15;

// The most numbers in any working matrix of one tile.
constexpr Index kRoom = 1 << 21;

}  // namespace

Targets Targets::piece(const Problem& problem, Index first, Index count) const {
  Targets own = *this;
  own.offset = first, own.size = count;
  own.covariates += first * problem.mean->dense.rows();
  if (hole_variances) own.hole_variances += first;
  return own;
}

std::vector<Targets> Targets::tiles(const Problem& problem) const {
  const Design& design = *problem.design;
  const Index holes = problem.hole_path == HolePath::factored ? problem.missing->size()
                      : problem.hole_path == HolePath::repeated && !grid
                          ? problem.missing->repeated->pattern.size()
                          : 0;
  const Index widest = std::max<Index>({1, holes, problem.mean->size(), problem.width()});
  Index most = std::min(kTile, kRoom / widest);
  std::vector<Targets> pieces;
  const auto narrow = [&](Targets& piece, Index k, Index first, Index count) {
    piece.points[k] += first * Index(design.factors[k].factor.columns);
    piece.counts[k] = count;
  };
  if (!grid) {
    const Index longest = *std::max_element(design.shape.begin(), design.shape.end());
    return runs_of(problem, std::clamp<Index>(kRoom / 2 / std::max(longest, design.size / longest),
                                              1, std::min<Index>(most, 1024)));
  }
  // The axes after `cut` are whole, those before it have one level, and `cut` has a run of levels.
  most = std::min(std::max(most, design.size / 8), kRoom / widest);
  Index cut = design.rank() - 1, inner = 1;
  for (; cut > 0 && inner * counts[cut] <= most && counts[cut] * design.shape[cut] <= kRoom; --cut)
    inner *= counts[cut];
  const Index run = std::max<Index>(1, std::min(most / inner, kRoom / design.shape[cut]));
  for (Index first = 0; first < size; first += pieces.back().size) {
    const Index level = first / inner % counts[cut], count = std::min(run, counts[cut] - level);
    Targets& own = pieces.emplace_back(piece(problem, first, count * inner));
    narrow(own, cut, level, count);
    for (Index k = cut - 1, rest = first / inner / counts[cut]; k >= 0; rest /= counts[k--]) {
      narrow(own, k, rest % counts[k], 1);
    }
  }
  return pieces;
}

std::vector<Targets> Targets::prediction_tiles(const Problem& problem) const {
  if (problem.long_factor < 0) return tiles(problem);
  if (grid) return {*this};
  return runs_of(problem,
                 std::max<Index>(1, 2 * kRoom * problem.design->shape[problem.long_factor] /
                                        problem.design->size));
}

std::vector<Targets> Targets::runs_of(const Problem& problem, Index most) const {
  std::vector<Targets> pieces;
  for (Index first = 0; first < size; first += most) {
    Targets& own = pieces.emplace_back(piece(problem, first, std::min(most, size - first)));
    for (Index k = 0; k < Index(points.size()); ++k) {
      own.points[k] += first * Index(problem.design->factors[k].factor.columns);
      own.counts[k] = own.size;
    }
  }
  return pieces;
}

Scattered::Scattered(const Design& design, const MatrixIn& rows, const double* covariates)
    : parts(design.rank()),
      targets{false, {}, Shape(design.rank(), rows.rows()), rows.rows(), covariates} {
  for (Index k = 0, first = 0; k < design.rank(); first += parts[k++].cols()) {
    parts[k] = rows.middleCols(first, Index(design.factors[k].factor.columns));
    targets.points.push_back(parts[k].data());
    if (design.factors[k].on_sphere) check_latitudes(parts[k].data(), rows.rows(), "X");
  }
}

Lattice::Lattice(const Problem& problem, const Targets& scattered)
    : targets{true, {}, {}, 1, nullptr} {
  const Design& design = *problem.design;
  constexpr double kMostGrids = 4;  // of the design's size
  if (design.rank() == 1 || design.columns > design.rank() || problem.long_factor >= 0 ||
      (problem.hole_path == HolePath::factored && !design.field))
    return;
  double size = 1, levels_of_design = 0;
  for (Index k = 0; k < design.rank(); ++k) {
    std::vector<double>& own =
        levels.emplace_back(scattered.points[k], scattered.points[k] + scattered.size);
    std::sort(own.begin(), own.end());
    own.erase(std::unique(own.begin(), own.end()), own.end());
    size *= double(targets.counts.emplace_back(own.size())),
        levels_of_design += double(design.shape[k]);
  }
  if (size > kMostGrids * double(design.size) ||
      double(scattered.size) < kMostGrids * levels_of_design)
    return;
  const Index width = problem.mean->dense.rows();
  covariates.resize(std::size_t(size) * width);
  for (Index i = 0; i < scattered.size; ++i) {
    Index& place = places.emplace_back(0);
    for (Index k = 0; k < design.rank(); ++k)
      place = place * targets.counts[k] +
              (std::lower_bound(levels[k].begin(), levels[k].end(), scattered.points[k][i]) -
               levels[k].begin());
    std::copy_n(scattered.covariates + i * width, width, covariates.data() + place * width);
  }
  for (Index i = 0; i < scattered.size;
       ++i) {  // A point may come twice, with different covariates.
    if (!std::equal(scattered.covariates + i * width, scattered.covariates + (i + 1) * width,
                    covariates.data() + places[i] * width)) {
      places.clear();
      return;
    }
  }
  for (const std::vector<double>& own : levels) targets.points.push_back(own.data());
  targets.size = Index(size), targets.covariates = covariates.data();
}

void Targets::contract(const std::vector<Matrix>& rows, const double* tensor, double* out) const {
  if (grid) return kronecker_apply(rows, tensor, out);
  // One matrix product takes the longest axis for all points; what is left of each is small.
  Shape shape;
  for (const Matrix& part : rows) shape.push_back(part.cols());
  const Index longest = std::max_element(shape.begin(), shape.end()) - shape.begin();
  const AxisView axis(shape, longest);
  Matrix partial(size, axis.fibres());
  if (axis.inner == 1) {
    multiply(rows[longest], as_matrix(tensor, axis.outer, axis.size), partial, Transposed::right);
  }
  for (Index o = 0; axis.inner > 1 && o < axis.outer; ++o) {
    multiply(rows[longest], as_matrix(tensor + o * axis.size * axis.inner, axis.size, axis.inner),
             partial.middleCols(o * axis.inner, axis.inner));
  }
  for (Index i = 0; i < size; ++i) {
    double* values = &partial(i, 0);
    for (Index k = Index(rows.size()) - 1, left = axis.fibres(); k >= 0; --k) {
      if (k == longest) continue;
      left /= shape[k];
      for (Index j = 0; j < left; ++j)
        values[j] = dot(rows[k].row(i).data(), values + j * shape[k], shape[k]);
    }
    out[i] = values[0];
  }
}

void Targets::multiply_out(const std::vector<Vector>& parts, double* out) const {
  if (grid) {
    const Vector leading = kronecker({parts.begin(), parts.end() - 1});
    const Index width = parts.back().size();
    for (Index i = 0; i < leading.size(); ++i)
      as_vector(out + i * width, width) = leading[i] * parts.back();
    return;
  }
  auto result = as_vector(out, size).setOnes();
  for (const Vector& part : parts) result.array() *= part.array();
}

}  // namespace krongp
