#include "krongp/chain.hpp"

#include <cstring>

#include "api/model_impl.hpp"
#include "sample/marginal.hpp"

namespace krongp {
namespace {

// A saved state is this tag and then 8-byte little-endian words: the jitter, the fixed nugget,
// those of Impl::transfer, and any replaced y.
constexpr char kTag[] = "krongpC1";

class Writer {
 public:
  template <class T>
  void operator()(const T* values, Index count) {
    static_assert(sizeof(T) == 8);
    for (Index i = 0; i < count; ++i) {
      std::uint64_t word;
      std::memcpy(&word, values + i, 8);
      for (int shift = 0; shift < 64; shift += 8) bytes.push_back(char(word >> shift));
    }
  }

  std::string bytes = kTag;
};

class Reader {
 public:
  explicit Reader(const std::string& bytes) : bytes_(bytes) {
    require(bytes.compare(0, 8, kTag) == 0,
            "this is not a chain's state that this version can read; "
            "pass what a chain saved, or upgrade krongp");
  }

  template <class T>
  void operator()(T* values, Index count) {
    require(left() >= count, kMismatch);
    for (Index i = 0; i < count; ++i) {
      std::uint64_t word = 0;
      for (int shift = 0; shift < 64; shift += 8)
        word |= std::uint64_t(std::uint8_t(bytes_[at_++])) << shift;
      std::memcpy(values + i, &word, 8);
    }
  }

  Index left() const { return Index(bytes_.size() - at_) / 8; }

  static constexpr const char* kMismatch =
      "the chain's state is damaged or belongs to another model; resume with the model that it was "
      "made from";

 private:
  const std::string& bytes_;
  std::size_t at_ = 8;
};

}  // namespace

struct Chain::Impl {
  Impl(const Problem& given, Walker walking)
      : problem(given), model(Model::Impl::wrap(given)), walker(std::move(walking)) {
    const Index count = problem.parameters();
    moves.shape = {Vector(count), Matrix(count, count)};
    problem.rates.conservativeResize(problem.prior == Prior::empirical_bayes ? count : 0);
    draw = {std::vector<double>(problem.design->parameters()),
            std::vector<double>(problem.mean->size()), 0, 0};
  }

  template <class Stream>
  void transfer(Stream& stream, double& log_density, std::uint64_t& y_size) {
    const Index count = problem.parameters();
    stream(walker.random.state.words.data(), 4);
    for (double* value : {&walker.random.state.spare, &walker.ceiling, &problem.precision_rate,
                          &draw.sigma2, &log_density}) {
      stream(value, 1);
    }
    stream(walker.current->u.data(), count);
    stream(moves.shape.centre.data(), count);
    stream(moves.shape.root.data(), count * count);
    stream(problem.rates.data(), problem.rates.size());
    stream(draw.theta.data(), Index(draw.theta.size()));
    stream(&y_size, 1);
  }

  void start_evaluators() {
    for (auto& density : densities) density = std::make_unique<Density>(problem);
  }

  void publish_parameters() {
    for (std::size_t i = 0; i < draw.xi.size(); ++i) draw.xi[i] = std::exp(walker.current->u[i]);
    draw.nugget = problem.tau(walker.current->u.data());
  }

  void draw_rest() {
    coefficients.resize(problem.mean->size());
    draw.sigma2 = draw_given(problem, walker.current->at, walker.random, coefficients);
    problem.user_theta(coefficients.data(), draw.theta.data());
    publish_parameters();
  }

  // Evaluates the current point on the data of `changed`, or leaves everything as it was.
  void refresh(const Problem& changed) {
    densities[0]->replace_response(changed);
    walker.proposal->u = walker.current->u;
    try {
      if (!densities[0]->posterior(*walker.proposal))
        throw NumericalError("the chain's point cannot be evaluated; check y");
    } catch (...) {
      densities[0]->replace_response(problem);
      throw;
    }
    densities[1]->replace_response(changed);
    problem.response = changed.response;
    walker.current.swap(walker.proposal);
  }

  Problem problem;
  Model model;
  Walker walker;
  MarginalMoves moves;
  // The first holds the current point's factorisations, and the second tries the proposals.
  std::unique_ptr<Density> densities[2];
  std::vector<double> y;  // empty until it is replaced
  Vector coefficients;
  Draw draw;
  std::vector<Warning> warnings;
};

Chain::Chain(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Chain::Chain(Chain&&) noexcept = default;
Chain& Chain::operator=(Chain&&) noexcept = default;
Chain::~Chain() = default;

Chain::Chain(const Model& model, std::uint64_t seed, std::optional<std::size_t> warmup,
             const Control& control) {
  Session session(control);
  require(warmup.value_or(0) <= 1e12, "warmup is ", warmup.value_or(0), "; pass at most 1e12");
  const Start& start = model.impl_->start();
  const Index steps = Index(warmup.value_or(start.located.problem.cost() < 1e7 ? 1000 : 100));
  Walkers walkers(start, 1, seed);
  begin_stage("warming up", steps);
  const MarginalMoves moves = warm_up(start, steps, walkers);
  impl_ = std::make_unique<Impl>(start.located.problem, std::move(walkers.all[0]));
  impl_->moves = moves;
  impl_->warnings = start.located.warnings;
  impl_->start_evaluators();
  impl_->draw_rest();
}

std::string Chain::save() const {
  Writer writer;
  double log_density = impl_->walker.current->log_density();
  std::uint64_t y_size = impl_->y.size();
  writer(&impl_->problem.jitter, 1);
  writer(&impl_->problem.nugget, 1);
  impl_->transfer(writer, log_density, y_size);
  writer(impl_->y.data(), Index(y_size));
  return std::move(writer.bytes);
}

Chain Chain::resume(const Model& model, const std::string& state, const Control& control) {
  Session session(control);
  Reader reader(state);
  Problem given = model.impl_->problem;
  reader(&given.jitter, 1);
  reader(&given.nugget, 1);
  require(given.jitter >= 0 && given.jitter <= 1 && given.nugget >= 0 &&
              (given.nugget > 0 || model.nugget() == 0),
          Reader::kMismatch);
  given.automatic_jitter = false;
  given.estimate_nugget &= given.nugget == 0;
  auto impl = std::make_unique<Impl>(given, Walker(given, Random(0), 0));
  double log_density = 0;
  std::uint64_t y_size = 0;
  impl->transfer(reader, log_density, y_size);
  const auto& words = impl->walker.random.state.words;
  const Ellipsoid& shape = impl->moves.shape;
  require(state.size() % 8 == 0 && y_size == std::uint64_t(reader.left()) &&
              (words[0] | words[1] | words[2] | words[3]) && impl->walker.current->u.allFinite() &&
              shape.centre.allFinite() && shape.root.allFinite(),
          Reader::kMismatch);
  impl->y.resize(y_size);
  reader(impl->y.data(), Index(y_size));
  impl->model = Model::Impl::wrap(impl->problem);
  impl->start_evaluators();
  impl->refresh(y_size > 0 ? impl->problem.with_response(impl->y) : impl->problem);
  const State& current = *impl->walker.current;
  require(std::abs(current.log_density() - log_density) <=
              1e-9 * (1 + std::abs(log_density)) + 10 * current.rounding.bound,
          Reader::kMismatch);
  impl->publish_parameters();
  return Chain(std::move(impl));
}

void Chain::set_y(View y, const Control& control) {
  Session session(control);
  const Problem changed = impl_->problem.with_response(y);
  impl_->y.reserve(y.size);
  impl_->refresh(changed);
  impl_->y.assign(y.data, y.data + y.size);
}

const Chain::Draw& Chain::step(std::size_t count, const Control& control) {
  Session session(control);
  Impl& chain = *impl_;
  begin_stage("sampling", Index(count));
  for (std::size_t i = 0; i < count; ++i) {
    // Once y has changed, the independent proposal may be far off; the local one still moves.
    for (Move move : {Move::independent, Move::local}) {
      if (chain.moves.make(move, chain.walker, *chain.densities[1]))
        chain.densities[0].swap(chain.densities[1]);
    }
    chain.draw_rest();
    advance_stage();
  }
  return chain.draw;
}

const Chain::Draw& Chain::current() const { return impl_->draw; }
const Model& Chain::model() const { return impl_->model; }
const std::vector<Warning>& Chain::warnings() const { return impl_->warnings; }

}  // namespace krongp
