/* The operations of the graph and the tapes, each with its value in terms of operands a, b, c. */
#ifndef EXPR_OPERATIONS_H
#define EXPR_OPERATIONS_H

#include <math.h>

/* Comparisons, min and max pass a NaN on, so that a failed run never looks like a good one.
 * ZERO_WINS is the product of the chain rule: 0 × ∞ and 0 × NaN are 0. */
// clang-format off
#define ARITHMETIC_OPERATIONS(X)                                                                   \
  X(COPY, a)                                                                                       \
  X(NEGATE, -a)                                                                                    \
  X(ADD, a + b)                                                                                    \
  X(SUBTRACT, a - b)                                                                               \
  X(MULTIPLY, a * b)                                                                               \
  X(DIVIDE, a / b)                                                                                 \
  X(ZERO_WINS, ((a == 0) | (b == 0)) ? 0 : a * b)                                                  \
  X(SQRT, sqrt(a))                                                                                 \
  X(ABS, fabs(a))                                                                                  \
  X(SIGN, a > 0 ? 1.0 : a < 0 ? -1.0 : 0.0)                                                        \
  X(MIN, isunordered(a, b) ? NAN : a < b ? a : b)                                                  \
  X(MAX, isunordered(a, b) ? NAN : a > b ? a : b)                                                  \
  X(LESS, isunordered(a, b) ? NAN : a < b ? 1.0 : 0.0)                                             \
  X(AT_MOST, isunordered(a, b) ? NAN : a <= b ? 1.0 : 0.0)                                         \
  X(EQUAL, isunordered(a, b) ? NAN : a == b ? 1.0 : 0.0)                                           \
  X(UNEQUAL, isunordered(a, b) ? NAN : a != b ? 1.0 : 0.0)                                         \
  X(IF, isnan(a) ? a : a != 0 ? b : c)                                                             \
  FUSED_OPERATIONS(X, ADD, a + b)                                                                  \
  FUSED_OPERATIONS(X, SUBTRACT, a - b)                                                             \
  FUSED_OPERATIONS(X, MULTIPLY, a * b)

/* Only on tapes: two operations in one pass. fused_operation() relies on this order. */
#define FUSED_OPERATIONS(X, FIRST, first)                                                          \
  X(FIRST##_ADD, (first) + c)                                                                      \
  X(FIRST##_SUBTRACT, (first) - c)                                                                 \
  X(FIRST##_MULTIPLY, (first) * c)                                                                 \
  X(FIRST##_FROM, c - (first))

/* Only on tapes: three operations, with a fourth operand d.
 * fuse_terms() relies on this order. */
#define TERM_OPERATIONS(X)                                                                         \
  TERM_AND_ANOTHER(X, ADD_MULTIPLY, (a + b) * c)                                                   \
  TERM_AND_ANOTHER(X, SUBTRACT_MULTIPLY, (a - b) * c)                                              \
  TERM_AND_ANOTHER(X, MULTIPLY_MULTIPLY, a * b * c)                                                \
  X(ADD_PRODUCTS, a * b + c * d)                                                                   \
  X(SUBTRACT_PRODUCTS, a * b - c * d)

#define TERM_AND_ANOTHER(X, TERM, term)                                                            \
  X(TERM##_ADD, (term) + d)                                                                        \
  X(TERM##_SUBTRACT, (term) - d)                                                                   \
  X(TERM##_FROM, d - (term))
// clang-format on

/* With the sign of b. */
static inline double floored_remainder(double a, double b) {
  double rest = fmod(a, b);
  return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

#define LIBRARY_OPERATIONS(X)                                                                      \
  X(EXP, exp(a))                                                                                   \
  X(LOG, log(a))                                                                                   \
  X(SIN, sin(a))                                                                                   \
  X(COS, cos(a))                                                                                   \
  X(TAN, tan(a))                                                                                   \
  X(ATAN, atan(a))                                                                                 \
  X(TANH, tanh(a))                                                                                 \
  X(SINH, sinh(a))                                                                                 \
  X(COSH, cosh(a))                                                                                 \
  X(ASIN, asin(a))                                                                                 \
  X(ACOS, acos(a))                                                                                 \
  X(LOG10, log10(a))                                                                               \
  X(ERF, erf(a))                                                                                   \
  X(FLOOR, floor(a))                                                                               \
  X(MOD, floored_remainder(a, b))                                                                  \
  X(ATAN2, atan2(a, b))                                                                            \
  X(POW, isunordered(a, b) ? NAN : pow(a, b))

#define AS_ENUMERATOR(NAME, value) OP_##NAME,
typedef enum {
  OP_END, /* after the last instruction of a tape */
  OP_CONSTANT,
  OP_TIME,
  OP_LENGTH, /* of the call's piece of a step */
  OP_INPUT,  /* at the time a */
  OP_ROW,    /* a field input at its row a, at its reference or else the point b; if c, the slope */
  OP_PIECE,  /* of a curve, that holds a; for a held input, b is the time of reading */
  OP_CURVE,  /* at a, on the piece b */
  OP_CURVE_SLOPE,
  OP_INDEX,
  OP_LOAD,
  OP_SUM,       /* of a over a domain */
  OP_STORE,     /* reference = a */
  OP_ADD_TO,    /* reference += a b */
  OP_TAKE_FROM, /* reference -= a b */
  OP_CARRY,     /* the load b holds a in the tape's next pass */
  OP_REPEAT,    /* ends a pass */
  ARITHMETIC_OPERATIONS(AS_ENUMERATOR) LIBRARY_OPERATIONS(AS_ENUMERATOR)
      TERM_OPERATIONS(AS_ENUMERATOR)
} Operation;
#undef AS_ENUMERATOR

/* The value of an arithmetic or library operation. */
double operation_value(Operation operation, double a, double b, double c);

#endif
