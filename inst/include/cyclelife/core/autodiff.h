#ifndef CYCLELIFE_CORE_AUTODIFF_H
#define CYCLELIFE_CORE_AUTODIFF_H

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <vector>

#include "cyclelife/core/lanes.h"

// Automatic differentiation in reverse mode, on any plain number: a double, or lanes of numbers.
//
// Arithmetic on variables builds an expression, whose derivatives the compiler works out in line.
// Only its assignment to a variable goes on the tape, with an entry for each variable that it
// mentions. So give a result the variable's type if it is used twice, and `auto` if once.
namespace cyclelife::numbers {
inline namespace CYCLELIFE_TARGET {

template <class Plain>
class Tape {
 public:
  struct Link {
    std::uint32_t result, operand;
  };

  // The tape on which this thread's variables are recorded.
  static inline thread_local Tape* current = nullptr;

  // Returns the value of `function`, which makes its own inputs, and finds its derivative in each
  // slot. Recording never stops to grow the tape: if that was too short, the function is run again.
  template <class Function>
  Plain differentiate(const Function& function) {
    current = this;
    while (true) {
      size_ = 0;
      slots_ = 1;  // slot 0 stands for every constant
      const auto result = function();
      if (size_ <= mask_) {
        propagate(result.slot);
        return result.value;
      }
      while (mask_ < size_) mask_ = 2 * mask_ + 1;
      partials_.resize(mask_ + kLongestTerm);
      links_.resize(mask_ + kLongestTerm);
    }
  }
  const Plain& adjoint(std::uint32_t slot) const { return adjoints_[slot]; }

  std::uint32_t new_slot() { return slots_++; }

  template <class Term>
  void record(std::uint32_t result, const Term& term) {
    static_assert(Term::kVariables <= kLongestTerm);
    const std::size_t next = size_ & mask_;
    size_ += Term::kVariables;
    term.write(Plain(1), result, partials_.data() + next, links_.data() + next);
  }

 private:
  static constexpr std::size_t kLongestTerm = 32;

  void propagate(std::uint32_t result) {
    if (adjoints_.size() < slots_) adjoints_.resize(slots_);
    Plain* const adjoints = adjoints_.data();
    for (std::uint32_t slot = 0; slot < slots_; ++slot) adjoints[slot] = 0;
    adjoints[result] = 1;
    for (std::size_t k = size_; k-- > 0;) {
      adjoints[links_[k].operand] += partials_[k] * adjoints[links_[k].result];
    }
  }

  std::vector<Plain> partials_ = std::vector<Plain>(kLongestTerm), adjoints_;
  std::vector<Link> links_ = std::vector<Link>(kLongestTerm);
  std::size_t size_ = 0, mask_ = 0;
  std::uint32_t slots_ = 1;
};

// The number of variables that a term mentions. It is 0 for a plain number.
template <class Term, class = void>
inline constexpr std::size_t kVariablesIn = 0;
template <class Term>
inline constexpr std::size_t kVariablesIn<Term, std::void_t<decltype(Term::kVariables)>> =
    Term::kVariables;

template <class... Terms>
using IfDifferentiable = std::enable_if_t<(kVariablesIn<Terms> + ...) != 0, int>;

template <class Term>
auto value_of(const Term& term) {
  if constexpr (kVariablesIn<Term> == 0) {
    return term;
  } else {
    return term.value;
  }
}

template <class Number>
using PlainOf = decltype(value_of(std::declval<Number>()));

template <class Plain>
struct Variable {
  static constexpr std::size_t kVariables = 1;

  Plain value;
  std::uint32_t slot;

  Variable() = default;
  Variable(const Plain& x, std::uint32_t where) : value(x), slot(where) {}
  template <class Term>
  Variable(const Term& term) : value(value_of(term)), slot(0) {
    if constexpr (kVariablesIn<Term> != 0) {
      slot = Tape<Plain>::current->new_slot();
      Tape<Plain>::current->record(slot, term);
    }
  }

  // A variable in which derivatives are wanted.
  static Variable input(const Plain& x) { return {x, Tape<Plain>::current->new_slot()}; }

  void write(const Plain& weight, std::uint32_t result, Plain* partials,
             typename Tape<Plain>::Link* links) const {
    *partials = weight;
    *links = {result, slot};
  }
};

// A function of two terms, with its derivative in each.
template <class Plain, class X, class Y>
struct Expression {
  static constexpr std::size_t kVariables = kVariablesIn<X> + kVariablesIn<Y>;

  Plain value;
  X x;
  Plain in_x;
  Y y;
  Plain in_y;

  void write(const Plain& weight, std::uint32_t result, Plain* partials,
             typename Tape<Plain>::Link* links) const {
    constexpr std::size_t kFirst = kVariablesIn<X>;
    if constexpr (kFirst != 0) x.write(weight * in_x, result, partials, links);
    if constexpr (kVariablesIn<Y> != 0) {
      y.write(weight * in_y, result, partials + kFirst, links + kFirst);
    }
  }
};

template <class Plain, class X, class Y = int>
Expression<Plain, X, Y> chain_rule(const Plain& value, const X& x, const PlainOf<Plain>& in_x,
                                   const Y& y = 0, const PlainOf<Plain>& in_y = 0) {
  return {value, x, in_x, y, in_y};
}

template <class X, class Y, IfDifferentiable<X, Y> = 0>
auto operator+(const X& x, const Y& y) {
  return chain_rule(value_of(x) + value_of(y), x, 1, y, 1);
}
template <class X, class Y, IfDifferentiable<X, Y> = 0>
auto operator-(const X& x, const Y& y) {
  return chain_rule(value_of(x) - value_of(y), x, 1, y, -1);
}
template <class X, class Y, IfDifferentiable<X, Y> = 0>
auto operator*(const X& x, const Y& y) {
  return chain_rule(value_of(x) * value_of(y), x, value_of(y), y, value_of(x));
}
template <class X, class Y, IfDifferentiable<X, Y> = 0>
auto operator/(const X& x, const Y& y) {
  const auto inverse = 1.0 / value_of(y);
  const auto ratio = value_of(x) * inverse;
  return chain_rule(ratio, x, inverse, y, -ratio * inverse);
}
// The term that is not chosen must still have finite derivatives.
template <class Mask, class X, class Y, IfDifferentiable<X, Y> = 0>
auto select(const Mask& mask, const X& x, const Y& y) {
  return chain_rule(select(mask, value_of(x), value_of(y)), x, select(mask, 1, 0), y,
                    select(mask, 0, 1));
}
template <class X, class Y, IfDifferentiable<X, Y> = 0>
auto max(const X& x, const Y& y) {
  return select(value_of(y) > value_of(x), y, x);
}
template <class X, class Y, IfDifferentiable<X, Y> = 0>
auto min(const X& x, const Y& y) {
  return select(value_of(y) < value_of(x), y, x);
}
template <class X, IfDifferentiable<X> = 0>
auto operator-(const X& x) {
  return chain_rule(-x.value, x, -1);
}
template <class X, IfDifferentiable<X> = 0>
auto square(const X& x) {
  return chain_rule(x.value * x.value, x, 2 * x.value);
}
template <class X, IfDifferentiable<X> = 0>
auto sqrt(const X& x) {
  const auto root = sqrt(x.value);
  return chain_rule(root, x, 0.5 / root);
}
template <class X, IfDifferentiable<X> = 0>
auto exp(const X& x) {
  const auto power = exp(x.value);
  return chain_rule(power, x, power);
}
template <class X, IfDifferentiable<X> = 0>
auto expm1(const X& x) {
  const auto excess = expm1(x.value);
  return chain_rule(excess, x, excess + 1);
}
template <class X, IfDifferentiable<X> = 0>
auto log(const X& x) {
  return chain_rule(log(x.value), x, 1 / x.value);
}
template <class X, IfDifferentiable<X> = 0>
auto log1p(const X& x) {
  return chain_rule(log1p(x.value), x, 1 / (1 + x.value));
}

// Adds up terms in one slot of the tape. No term may depend on the total.
template <class Number>
class Sum {
 public:
  Sum() : total_(0) {
    if constexpr (kVariablesIn<Number> != 0) total_ = Number::input(0);
  }

  template <class Term>
  void operator+=(const Term& term) {
    if constexpr (kVariablesIn<Number> == 0) {
      total_ += term;
    } else {
      total_.value += value_of(term);
      if constexpr (kVariablesIn<Term> != 0) {
        Tape<PlainOf<Number>>::current->record(total_.slot, term);
      }
    }
  }
  const Number& total() const { return total_; }

 private:
  Number total_;
};

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::numbers

#endif
