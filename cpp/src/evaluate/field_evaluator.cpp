#include "evaluate/field_evaluator.hpp"

#include "evaluate/likelihood.hpp"
#include "linalg/elementary.hpp"
#include "linalg/gemm.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A run of this many cells stays in the L1 or L2 cache with all its rows, and a task has the second
// number.
constexpr Index kRunCells = 512, kTaskCells = 1 << 15;

class FieldEvaluator : public Evaluator {
 public:
  explicit FieldEvaluator(const Problem& problem)
      : problem_(problem),
        n_(problem.design->size),
        count_(problem.parameters->size()),
        q_(problem.mean->size()),
        columns_(q_, n_),
        scales_(n_),
        z_(q_, n_),
        root_(q_, q_),
        residual_(n_) {
    // The transform of a monomial has exact zeros, whose rounding a smooth spectrum would magnify.
    constexpr double kZero = 8 * kRoundoff;
    for (Index j = 0; j < q_; ++j) {
      const Vector column = problem.design->in_bases(problem.mean->column(j));
      for (Index i = 0; i < n_; ++i)
        columns_(j, i) =
            j < problem.mean->core.rows() && std::abs(column[i]) < kZero ? 0 : column[i];
    }
    replace_response(problem);
  }

  bool evaluate(const double* u, const Request& request, Evaluation& out) override {
    const bool slopes = request.information != Information::none || request.gradient_of;
    const auto point = as_vector(u, count_);
    if (point_.size() == 0 || point != point_ || (slopes && !has_slopes_)) {
      point_.resize(0);
      if (!prepare(u, slopes)) return false;
      point_ = point;
    }
    out.log_det = log_det_, out.sensitivity = sensitivity_, out.root = root_;
    out.log_det_gram = log_det_from_root(root_.data(), q_) + problem_.mean->log_det_user;
    if (slopes)
      set_information(request.information == Information::full && !request.gradient_of ? 0 : q_,
                      out);
    if (!request.data) return true;
    residual_ = scales_.cwiseProduct(data_);
    out.theta.setZero();
    orthogonalize(z_.data(), q_, n_, residual_.data(), out.theta.data(), 1);
    solve_upper(root_.data(), q_, out.theta.data());
    out.s2 = residual_.squaredNorm();
    if (!request.score && !request.gradient_of) return true;
    out.quadratic = summed(count_, [&](Index first, Index length, double* sums) {
      double squares[kRunCells];
      as_vector(squares, length) = residual_.segment(first, length).cwiseAbs2();
      for (Index i = 0; i < count_; ++i) sums[i] += dot(&diagonals_(i, first), squares, length);
    });
    if (request.gradient_of)
      out.gradient = (request.gradient_of->weight(out) * out.quadratic - out.trace) / 2;
    return true;
  }

  void replace_response(const Problem& problem) override {
    const Response& y = *problem.response;
    data_ = y.folded.size() > 0 ? y.folded : problem.design->in_bases(y.residual);
  }

 private:
  // Calls add(first cell, cells, sums) on each run, and returns the totals.
  template <class Add>
  Vector summed(Index count, const Add& add) const {
    const Index tasks = (n_ + kTaskCells - 1) / kTaskCells;
    Matrix parts = Matrix::Zero(tasks, count);
    parallel_for(tasks, tasks > 3, [&](Index t, int) {
      if (t % 16 == 15) checkpoint();
      for (Index first = t * kTaskCells; first < std::min(n_, (t + 1) * kTaskCells);
           first += kRunCells)
        add(first, std::min(kRunCells, n_ - first), &parts(t, 0));
    });
    return parts.colwise().sum().transpose();
  }

  bool prepare(const double* u, bool slopes) {
    has_slopes_ = slopes, products_.resize(0);
    if (slopes) diagonals_.resize(count_, n_);
    problem_.design->field->spectrum(u, scales_.data(), slopes ? diagonals_.data() : nullptr);
    const double tau = problem_.tau(u);
    const Vector sums = summed(count_ + 2, [&](Index first, Index length, double* out) {
      auto d = as_vector(&scales_[first], length);
      d.array() += tau + problem_.jitter;
      if (problem_.dither)
        Dither(problem_.dither, first).add_relative(sensitivity_of_one(), d.data(), length);
      out[count_] += invert_spectrum(d.data(), length), out[count_ + 1] += d.sum();
      for (Index i = 0; slopes && i < count_; ++i) {
        auto own = as_vector(&diagonals_(i, first), length);
        i == problem_.parameters->nugget() ? own = tau* d : own = own.cwiseProduct(d);
        if (problem_.dither)
          Dither(problem_.dither, first + 1 + i)
              .add_relative(sensitivity_of_one(), own.data(), length);
        out[i] += own.sum();
      }
      for (Index at = 0; at < length; at += kLanes) {
        const Index used = std::min(kLanes, length - at);
        store_first(&d[at], square_root(load_first(&d[at], used)), used);
      }
      for (Index j = 0; j < q_; ++j)
        as_vector(&z_(j, first), length) = d.cwiseProduct(as_vector(&columns_(j, first), length));
    });
    means_ = sums.head(count_) / double(n_);
    log_det_ = sums[count_], sensitivity_ = field_sensitivity(sums[count_ + 1], n_);
    orthonormalize(z_.data(), q_, n_, root_.data());
    return sums.allFinite();
  }

  static double sensitivity_of_one() { return field_sensitivity(1, 1).whitening; }

  // For the diagonals of the C_i, and then for those times each column of Z: their inner products
  // with one another, and for the latter with the columns of Z.
  void find_products() {
    const Index square = count_ * count_, each = square + count_ * q_;
    products_ = summed((q_ + 1) * each, [&](Index first, Index length, double* sums) {
      double* room = scratch(2 * count_ * kRunCells);
      const double *centred[kMaxKernelParameters], *moved[kMaxKernelParameters];
      for (Index i = 0; i < count_; ++i) {
        as_vector(room + i * kRunCells, length) =
            as_vector(&diagonals_(i, first), length).array() - means_[i];
        centred[i] = room + i * kRunCells, moved[i] = room + (count_ + i) * kRunCells;
      }
      add_inner_products(centred, count_, length, sums, count_);
      for (Index c = 0; c < q_; ++c) {
        if (as_vector(&z_(c, first), length).isZero(0)) continue;
        double* own = sums + (c + 1) * each;
        for (Index i = 0; i < count_; ++i) {
          as_vector(room + (count_ + i) * kRunCells, length) =
              as_vector(centred[i], length).cwiseProduct(as_vector(&z_(c, first), length));
          for (Index j = 0; j < q_; ++j)
            own[square + i * q_ + j] += dot(moved[i], &z_(j, first), length);
        }
        add_inner_products(moved, count_, length, own, count_);
      }
    });
  }

  void set_information(Index columns, Evaluation& out) {
    if (products_.size() == 0) find_products();
    const Index square = count_ * count_, each = square + count_ * q_;
    out.trace = means_;
    out.schur = as_matrix(products_.data(), count_, count_);
    out.slope_squares = out.schur.diagonal();
    Vector removed = Vector::Zero(count_);
    for (Index c = 0; c < columns; ++c) {
      const double *pairs = &products_[(c + 1) * each], *along = pairs + square;
      for (Index i = 0; i < count_; ++i) {
        removed[i] += along[i * q_ + c];
        for (Index j = 0; j <= i; ++j)
          out.schur(i, j) += dot(along + i * q_, along + j * q_, q_) - 2 * pairs[i * count_ + j];
      }
    }
    out.finish_information(removed, double(n_ - columns));
  }

  Problem problem_;
  Index n_, count_, q_;
  Matrix columns_;  // X0 and y, in the cosine basis
  Vector data_;
  // At `point_`:
  Vector point_;
  bool has_slopes_ = false;
  double log_det_ = 0;
  Sensitivity sensitivity_;
  Vector scales_, means_, products_;  // The first is the root of d.
  Matrix diagonals_;                  // of each B_i
  Matrix z_, root_;
  Vector residual_;
};

}  // namespace

std::unique_ptr<Evaluator> make_field_evaluator(const Problem& problem) {
  return std::make_unique<FieldEvaluator>(problem);
}

double invert_spectrum(double* values, Index count) {
  double sum = 0;
  for (Index first = 0; first < count; first += kRunCells) {
    LogSum logs;
    for (Index at = first; at < std::min(count, first + kRunCells); at += kLanes) {
      const Index used = std::min(kLanes, count - at);
      const Vec own = load_first(values + at, used) + lanes_from(used);
      logs.add(own);
      store_first(values + at, 1.0 / own, used);
    }
    sum += logs.value();
  }
  return sum;
}

Sensitivity field_sensitivity(double inverse_trace, Index cells) {
  constexpr double kRelative = 16 * kRoundoff;  // An exponent of some tens is itself rounded.
  return {kRelative * std::sqrt(double(cells)), kRelative, inverse_trace};
}

}  // namespace krongp
