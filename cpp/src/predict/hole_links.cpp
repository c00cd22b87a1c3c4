#include "predict/hole_links.hpp"

#include "support/session.hpp"

namespace krongp {
namespace {

// For each distinct copy, |Z_j' k|^2 at targets that have one level of each factor along which the
// mask repeats.
Matrix squares_by_copy(const RepeatedHoles& holes, const Vector& weights, const Targets& targets,
                       const std::vector<Matrix>& cross) {
  Matrix out = Matrix::Zero(Index(holes.inverses.size()), targets.size);
  parallel_for(out.rows(), true, [&](Index j, int) {
    const Matrix links =
        hole_links(holes.tables, holes.inverses[j], holes.slice(weights, j), targets, cross);
    for (Index c = 0; c < links.rows(); ++c)
      as_vector(&out(j, 0), targets.size) += as_vector(&links(c, 0), targets.size).cwiseAbs2();
  });
  return out;
}

// F' k on a grid of targets, from the holes' whole columns, which pass through the factors
// together.
Matrix links_by_columns(const HoleTables& tables, Index holes, const Vector& weights,
                        const Targets& targets, const std::vector<Matrix>& cross) {
  constexpr Index kNumbersAtOnce = 1 << 21;
  const Index run = std::max<Index>(1, kNumbersAtOnce / std::max(weights.size(), targets.size));
  Matrix links(holes, targets.size);
  for (Index first = 0; first < holes; first += run) {
    checkpoint();
    Shape shape{std::min(run, holes - first)};
    Vector values(shape[0] * weights.size()), next;
    for (Index c = 0; c < shape[0]; ++c) {
      std::vector<Vector> parts;
      for (std::size_t k = 0; k < cross.size(); ++k)
        parts.emplace_back(tables.columns[k].col(tables.missing.slots[k][first + c]));
      values.segment(c * weights.size(), weights.size()) = kronecker(parts).cwiseProduct(weights);
    }
    for (const Matrix& part : cross) shape.push_back(part.cols());
    for (Index k = 0; k < Index(cross.size()); ++k) {
      const AxisView axis(shape, k + 1);
      next.resize(axis.fibres() * (shape[k + 1] = cross[k].rows()));
      mode_product(cross[k], values.data(), axis, next.data());
      values.swap(next);
    }
    as_vector(&links(first, 0), values.size()) = values;
  }
  return links;
}

}  // namespace

Matrix hole_links(const HoleTables& tables, const Matrix& inverse, const Vector& weights,
                  const Targets& targets, const std::vector<Matrix>& cross) {
  const bool spectral = weights.size() > 0;
  // Otherwise each hole scales a copy of every factor's part.
  const auto larger = [&](const Matrix& part) { return part.size() > weights.size(); };
  if (spectral && targets.grid && std::any_of(cross.begin(), cross.end(), larger))
    return product(inverse, links_by_columns(tables, inverse.rows(), weights, targets, cross));
  std::vector<Matrix> products;
  for (std::size_t k = 0; !spectral && k < cross.size(); ++k)
    products.push_back(product(cross[k], tables.columns[k]));
  Matrix links(inverse.rows(), targets.size);  // F' k
  for (Index c = 0; c < links.rows(); ++c) {
    checkpoint();
    std::vector<Matrix> rows;
    std::vector<Vector> shares;
    for (std::size_t k = 0; k < cross.size(); ++k) {
      const Index slot = tables.missing.slots[k][c];
      if (spectral) {
        rows.emplace_back(cross[k] * Vector(tables.columns[k].col(slot)).asDiagonal());
      } else {
        shares.emplace_back(products[k].col(slot));
      }
    }
    spectral ? targets.contract(rows, weights.data(), &links(c, 0))
             : targets.multiply_out(shares, &links(c, 0));
  }
  return product(inverse, links);
}

Vector repeated_link_squares(const RepeatedHoles& holes, const Vector& weights,
                             const Targets& targets, const std::vector<Matrix>& cross) {
  const std::vector<bool>& along = holes.mask.along;
  const Index rank = Index(cross.size());
  Targets one_copy = targets;
  std::vector<Matrix> own = cross;
  Shape shape;  // of the copies and the other factors' targets
  for (Index k = 0; k < rank; ++k) {
    shape.push_back(along[k] ? cross[k].cols() : cross[k].rows());
    if (along[k]) own[k].setOnes(targets.grid ? 1 : targets.size, 1);
  }
  if (!targets.grid) {
    const Matrix squares = squares_by_copy(holes, weights, one_copy, own).transpose();
    Vector out(targets.size);
    for (Index i = 0; i < targets.size; ++i) {
      std::vector<Vector> parts;
      for (Index k = 0; k < rank; ++k) {
        if (along[k]) parts.emplace_back(cross[k].row(i).transpose());
      }
      out[i] = dot(kronecker(parts).data(), &squares(i, 0), squares.cols());
    }
    return out;
  }
  constexpr Index kLinksAtOnce = 1 << 22;
  const Shape starts = sub_grid(shape, along, true), offsets = sub_grid(shape, along, false);
  const Index cut = std::find(along.begin(), along.end(), false) - along.begin(),
              each = Index(offsets.size()) / shape[cut];
  const Index run = std::max<Index>(1, kLinksAtOnce / (each * holes.mask.pattern.size()));
  Vector values(starts.size() * offsets.size());
  for (Index first = 0; first < shape[cut]; first += run) {
    own[cut] = cross[cut].middleRows(first, std::min(run, shape[cut] - first));
    one_copy.size = own[cut].rows() * each;
    const Matrix squares = squares_by_copy(holes, weights, one_copy, own);
    for (Index j = 0; j < squares.rows(); ++j) {
      for (Index i = 0; i < one_copy.size; ++i)
        values[starts[j] + offsets[first * each + i]] = squares(j, i);
    }
  }
  for (Index k = 0; k < rank; ++k) {
    if (!along[k]) continue;
    const AxisView axis(shape, k);
    Vector next(axis.fibres() * (shape[k] = cross[k].rows()));
    mode_product(cross[k], values.data(), axis, next.data());
    values.swap(next);
  }
  return values;
}

}  // namespace krongp
