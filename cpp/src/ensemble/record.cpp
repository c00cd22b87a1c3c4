#include "ensemble/record.hpp"

#include "support/words.hpp"

namespace krongp {
namespace {

// Each ends in its version.
constexpr std::string_view kEmulatorTag = "krongpE1", kJobTag = "krongpJ1", kTrialTag = "krongpT1";

// FNV-1a.
std::uint64_t checksum(std::string_view bytes) {
  std::uint64_t sum = 0xcbf29ce484222325;
  for (char byte : bytes) sum = (sum ^ std::uint8_t(byte)) * 0x100000001b3;
  return sum;
}

// One description of each layout serves both ways. A size that is read is checked against the words
// that are left, so nothing larger than the input is allocated.
class Layout {
 public:
  explicit Layout(Writer& writer) : writer_(&writer) {}
  explicit Layout(Reader& reader) : reader_(&reader) {}

  template <class T>
  void word(T& value) {
    words(&value, 1);
  }

  void operator()(Vector& values) {
    values.conservativeResize(size(values.size()));
    words(values.data(), values.size());
  }
  void operator()(Matrix& values) {
    const Index rows = size(values.rows()), columns = size(values.cols(), rows);
    if (reader_) values.resize(rows, columns);
    words(values.data(), values.size());
  }
  template <class T>
  void operator()(std::vector<T>& values) {
    values.resize(size(Index(values.size())));
    words(values.data(), Index(values.size()));
  }
  void operator()(Flags& flags) {
    Shape numbers(flags.begin(), flags.end());
    (*this)(numbers);
    flags.assign(numbers.begin(), numbers.end());
  }
  void operator()(Ensemble& runs) {
    runs.factors.resize(size(Index(runs.factors.size()), 3));
    double cells = 1;
    for (Factor& factor : runs.factors) {
      std::uint64_t columns = factor.columns;
      word(columns), (*this)(factor.points);
      check(columns > 0 && factor.points.size() % columns == 0 &&
            factor.points.size() / columns > 1);
      factor.columns = columns;
      cells *= double(factor.levels());
    }
    (*this)(runs.y);
    check(!runs.factors.empty() && cells == double(runs.y.rows()) && runs.y.cols() > 0);
  }
  void operator()(Candidate& candidate) {
    word(candidate.form), word(candidate.kernel), word(candidate.linear), word(candidate.warped);
    check(candidate.form >= Form::shared && candidate.form <= Form::pooled &&
          candidate.kernel >= 0 && candidate.kernel < Index(std::size(kKernelChoices)) &&
          std::uint64_t(candidate.linear | candidate.warped) <= 1);
  }
  void operator()(Estimates& estimates) {
    (*this)(estimates.candidate), (*this)(estimates.u), (*this)(estimates.scores),
        (*this)(estimates.warp.bends);
  }
  void operator()(Job& job) {
    (*this)(job.runs), (*this)(job.candidate), word(job.seed), word(job.task), word(job.fold),
        (*this)(job.bends);
  }
  void operator()(Trial& trial) {
    (*this)(trial.estimates), word(trial.likelihood), (*this)(trial.mean), (*this)(trial.sd);
  }
  void operator()(Record& r) {
    (*this)(r.runs), word(r.failed_runs), word(r.folds), word(r.trials);
    (*this)(r.logged_inputs), (*this)(r.logged_outputs), (*this)(r.scales_tried);
    r.entries.resize(size(Index(r.entries.size()), 9));
    for (auto& [estimates, score, weight] : r.entries)
      (*this)(estimates), word(score), word(weight);
    (*this)(r.apart), (*this)(r.own_weights);
    word(r.freedom), word(r.stretch), (*this)(r.stretches);
    (*this)(r.held_cells), (*this)(r.scored_outputs), (*this)(r.held_mean), (*this)(r.held_scale);
  }

 private:
  template <class T>
  void words(T* values, Index count) {
    reader_ ? (*reader_)(values, count) : (*writer_)(values, count);
  }

  // A number of things that each take at least `each` words.
  Index size(Index count, Index each = 1) {
    word(count);
    check(count >= 0 && (!reader_ || count <= reader_->left() / std::max<Index>(each, 1)));
    return count;
  }
  void check(bool sound) const { require(sound, kDamagedEmulator); }

  Writer* writer_ = nullptr;
  Reader* reader_ = nullptr;
};

template <class T>
std::string written(std::string_view tag, T copy) {
  Writer writer{std::string(tag)};
  Layout{writer}(copy);
  const std::uint64_t sum = checksum(writer.bytes);
  writer(&sum, 1);
  return std::move(writer.bytes);
}

template <class T>
T read(std::string_view tag, std::string_view bytes) {
  const std::size_t stem = tag.size() - 1;
  require(bytes.size() > stem && bytes.substr(0, stem) == tag.substr(0, stem),
          "these bytes are not a krongp emulator; pass what its export wrote, and not a saved .npz "
          "file");
  require(bytes[stem] == tag[stem],
          "the emulator has a format that this version cannot read; upgrade krongp");
  require(bytes.size() >= 16 && bytes.size() % 8 == 0, kDamagedEmulator);
  std::uint64_t sum = 0;
  Reader(bytes.substr(bytes.size() - 16), kDamagedEmulator)(&sum, 1);
  bytes.remove_suffix(8);
  require(sum == checksum(bytes), kDamagedEmulator);
  Reader reader(bytes, kDamagedEmulator);
  T value{};
  Layout{reader}(value);
  require(reader.left() == 0, kDamagedEmulator);
  return value;
}

bool within(const Shape& indices, Index count) {
  return std::all_of(indices.begin(), indices.end(), [&](Index i) { return i >= 0 && i < count; });
}

bool sound(const Ensemble& runs) {
  bool any = false;
  for (Index i = 0; i < runs.y.rows(); ++i) {
    const auto row = as_vector(runs.y.row(i).data(), runs.y.cols());
    if (runs.ran(i) ? !row.allFinite() : !row.array().isNaN().all()) return false;
    any |= runs.ran(i);
  }
  return any && std::all_of(runs.factors.begin(), runs.factors.end(), [](const Factor& factor) {
           return as_vector(factor.points.data(), Index(factor.points.size())).allFinite();
         });
}

bool sound(const Record::Entry& entry, const Ensemble& runs) {
  const auto& [candidate, u, scores, warp] = entry.estimates;
  if (!(entry.weight >= 0 && entry.weight <= 1)) return false;
  if (u.size() == 0) return entry.weight == 0;
  const bool with_scores = candidate.form == Form::components && scores.rows() > 0;
  return u.rows() == (candidate.form == Form::separate ? runs.y.cols() : scores.rows() + 1) &&
         (with_scores ? scores.cols() == runs.y.rows() && (scores.array().abs() <= 2).all()
                      : scores.rows() == 0) &&
         (u.array().abs() < kLargestExponent).all() &&
         (warp.bends.array().abs() <= InputWarp::kLargestBend).all();
}

}  // namespace

std::string to_bytes(const Record& record) { return written(kEmulatorTag, record); }
std::string to_bytes(const Job& job) { return written(kJobTag, job); }
std::string to_bytes(const Trial& trial) { return written(kTrialTag, trial); }

Job read_job(std::string_view bytes) { return read<Job>(kJobTag, bytes); }
Trial read_trial(std::string_view bytes) { return read<Trial>(kTrialTag, bytes); }

Record read_record(std::string_view bytes) {
  Record r = read<Record>(kEmulatorTag, bytes);
  const Index m = r.runs.y.cols(), held = Index(r.held_cells.size()),
              scored = Index(r.scored_outputs.size());
  double whole = 0;
  for (const Record::Entry& entry : r.entries) {
    require(sound(entry, r.runs), kDamagedEmulator);
    whole += entry.weight;
  }
  require(r.own_weights.rows() == Index(r.apart.size()) &&
              r.own_weights.cols() == Index(r.entries.size()) && within(r.apart, m),
          kDamagedEmulator);
  for (Index i = 0; i < r.own_weights.rows(); ++i) {
    for (Index c = 0; c < r.own_weights.cols(); ++c)
      require(sound({r.entries[c].estimates, 0, r.own_weights(i, c)}, r.runs), kDamagedEmulator);
    require(std::abs(r.own_weights.row(i).sum() - 1) < 1e-9, kDamagedEmulator);
  }
  const auto shaped = [&](const Matrix& values) {
    return values.rows() == held && values.cols() == scored && values.allFinite();
  };
  require(sound(r.runs) && std::abs(whole - 1) < 1e-9 && r.failed_runs >= 0 && r.folds >= 0 &&
              r.trials >= 0 && Index(r.logged_inputs.size()) == r.runs.columns() &&
              Index(r.logged_outputs.size()) == m && r.scales_tried.cols() == 3 &&
              (r.scales_tried.leftCols(2).array() >= 0).all() &&
              (r.scales_tried.leftCols(2).array() <= double(m + r.runs.columns())).all() &&
              r.freedom >= 3 && r.freedom <= 1000 && r.stretches.size() == m &&
              std::all_of(r.stretches.begin(), r.stretches.end(), moderate) &&
              within(r.held_cells, r.runs.y.rows()) && within(r.scored_outputs, m) &&
              shaped(r.held_mean) && shaped(r.held_scale),
          kDamagedEmulator);
  return r;
}

}  // namespace krongp
