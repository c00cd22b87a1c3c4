// Kriging: what the missing cells add to the variance, which is |Z' k|^2.
#include "predict/hole_links.hpp"
#include "predict/kriging.hpp"
#include "support/session.hpp"

namespace krongp {

double Kriging::variance_unit() const {
  double logs = 0;
  for (double own : squares) logs += own > 0 ? std::log(own) : 0;
  return std::exp(logs / problem.output_count());
}

void Kriging::add_hole_variances(const Targets& targets, const Parts& parts,
                                 double* variances) const {
  if (targets.hole_variances)
    return add_scaled(1 / variance_unit(), targets.hole_variances, variances, targets.size);
  if (problem.hole_path != HolePath::factored)
    return add_scaled(
        1,
        (problem.imputes() ? variances_from_solves(targets, parts) : hole_variances(targets))
            .data(),
        variances, targets.size);
  const FactoredHoles& holes = state.factored_holes();
  if (holes.size() == 0 || parts.along) return;
  const Matrix links =
      hole_links(holes.tables, holes.inverse, link_weights_, targets, parts.cross).cwiseAbs2();
  for (Index c = 0; c < links.rows(); ++c)
    add_scaled(1, links.row(c).data(), variances, targets.size);
}

Vector Kriging::hole_variances(const Targets& targets) const {
  const RepeatedHoles& holes = state.repeated_holes();
  std::vector<Matrix> cross;
  for (Index k = 0; k < problem.design->rank(); ++k) {
    const Index count = targets.counts[k];
    if (!holes.mask.along[k] || state.covariance.spectral()) {
      Matrix& own = cross.emplace_back(whitened_cross(k, targets.points[k], count));
      if (holes.mask.along[k]) own = own.cwiseAbs2();
      continue;
    }
    constexpr Index kRun = 64;  // The axis may be long.
    Matrix& norms = cross.emplace_back(count, 1);
    for (Index first = 0; first < count; first += kRun) {
      const Index run = std::min(kRun, count - first);
      as_vector(&norms(first, 0), run) = row_squares(whitened_cross(
          k, targets.points[k] + first * Index(problem.design->factors[k].factor.columns), run));
    }
  }
  return repeated_link_squares(holes, link_weights_, targets, cross);
}

Vector Kriging::whitened_target(const Targets& targets, const Parts& parts, Index i) const {
  std::vector<Vector> rows;
  for (Index k = 0; k < problem.design->rank(); ++k) {
    const Index level =
        targets.grid ? i / AxisView(targets.counts, k).inner % targets.counts[k] : i;
    rows.emplace_back(k == problem.long_factor ? Vector(problem.design->factors[k]
                                                            .cross(problem.part(k, u.data()),
                                                                   targets.points[k] + level, 1)
                                                            .transpose())
                                               : Vector(parts.cross[k].row(level).transpose()));
  }
  Vector whitened = kronecker(rows);
  if (problem.design->field) whitened.array() *= state.covariance.signal.array();
  state.covariance.scale(whitened);
  return whitened;
}

Vector Kriging::variances_from_solves(const Targets& targets, const Parts& parts) const {
  Vector out(targets.size);
  parallel_for(targets.size, true, [&](Index i, int) {
    const Vector whole = whitened_target(targets, parts, i);
    Vector outside = whole;
    state.holes->remove(outside);
    out[i] = (whole - outside).squaredNorm();
  });
  return out;
}

Matrix Kriging::hole_covariance(const Targets& targets, const Parts& parts) const {
  if (problem.hole_path == HolePath::factored) {
    const FactoredHoles& holes = state.factored_holes();
    const Matrix links =
        hole_links(holes.tables, holes.inverse, link_weights_, targets, parts.cross);
    return product(links, links, Transposed::left);
  }
  Matrix out(targets.size, targets.size);
  parallel_for(targets.size, true, [&](Index i, int) {
    const Vector whole = whitened_target(targets, parts, i);
    Vector outside = whole;
    state.holes->remove(outside);
    project(targets, parts, whole - outside, &out(i, 0));
  });
  return (out + out.transpose()) / 2;
}

// For standard normals z, <k, Z Z' z> has that variance.
void Kriging::probe_hole_variances(const Targets& targets, Index first, Index count,
                                   Vector& sums) const {
  constexpr Index kProbesAtOnce = 16;
  const std::vector<Targets> tiles = targets.prediction_tiles(problem);
  std::vector<Parts> parts(worker_count());
  for (Index done = 0; done < count; done += kProbesAtOnce) {
    std::vector<Vector> inside(std::min(kProbesAtOnce, count - done));
    parallel_for(Index(inside.size()), true, [&](Index p, int) {
      Random random(0, first + done + p);
      inside[p] = state.iterated_holes().probe(random).inside;
      advance_stage();
    });
    Matrix columns(problem.long_factor >= 0 ? problem.design->size : 0, Index(inside.size()));
    for (Index p = 0; columns.size() > 0 && p < columns.cols(); ++p) columns.col(p) = inside[p];
    parallel_for(Index(tiles.size()), true, [&](Index t, int worker) {
      const Targets& tile = tiles[t];
      prepare(tile, parts[worker]);
      if (parts[worker].along) return parts[worker].along->add_squares(columns, &sums[tile.offset]);
      Vector links(tile.size);
      for (const Vector& probe : inside) {
        checkpoint();
        project(tile, parts[worker], probe, links.data());
        sums.segment(tile.offset, tile.size) += links.cwiseAbs2();
      }
    });
  }
}

}  // namespace krongp
