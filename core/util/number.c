/* Printing is Giulietti's Schubfach, and parsing the method of Eisel and Lemire. Both multiply by
 * the leading 128 bits of a power of ten. */
#include "util/number.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

__extension__ typedef unsigned __int128 Wide;

typedef struct {
  uint64_t high, low;
} Power;

#include "powers_of_ten.inc"

enum { FRACTION_BITS = 52, EXPONENT_BIAS = 1023, LAST_EXACT_POWER = 55 };
#define HIDDEN_BIT (UINT64_C(1) << FRACTION_BITS)

/* digits × 10^exponent */
typedef struct {
  uint64_t digits;
  int exponent;
} Decimal;

static int floor_log2_of_power_of_ten(int exponent) {
  return exponent * 1741647 >> 19;
}

/* The top 64 bits of the product, made odd if it is inexact. */
static uint64_t multiply_to_odd(Power power, uint64_t factor) {
  Wide product = (Wide)power.high * factor + ((Wide)power.low * factor >> 64);
  return (uint64_t)(product >> 64) | ((uint64_t)product > 1);
}

/* Of the decimals that round to this positive double, the nearest among the shortest. */
static Decimal shortest_decimal(uint64_t bits) {
  uint64_t fraction = bits & (HIDDEN_BIT - 1);
  int biased = (int)(bits >> FRACTION_BITS);
  uint64_t c = biased ? fraction | HIDDEN_BIT : fraction;
  int q = (biased ? biased : 1) - EXPONENT_BIAS - FRACTION_BITS;
  bool lopsided = fraction == 0 && biased > 1;
  int k = (q * 1262611 - (lopsided ? 524031 : 0)) >> 22; /* floor(log10(the interval's width)) */
  int shift = q + floor_log2_of_power_of_ten(-k) + 1;
  Power power = powers_of_ten[-k - LEAST_POWER];
  power.low += -k < 0 || -k > LAST_EXACT_POWER;

  /* The value and the ends of its rounding interval, in quarters of 10^k. */
  uint64_t lower = multiply_to_odd(power, (4 * c - 2 + lopsided) << shift) + (c & 1);
  uint64_t value = multiply_to_odd(power, 4 * c << shift);
  uint64_t upper = multiply_to_odd(power, (4 * c + 2) << shift) - (c & 1);

  uint64_t units = value / 4, tens = units / 10;
  bool below = lower <= 40 * tens, above = 40 * tens + 40 <= upper;
  if (units >= 10 && below != above)
    return (Decimal){tens + above, k + 1};
  below = lower <= 4 * units;
  above = 4 * units + 4 <= upper;
  if (below == above)
    above = value + (units & 1) > 4 * units + 2;
  return (Decimal){units + above, k};
}

/* Splits into halves, pairs and digits side by side in one word. */
static void write_eight_digits(uint32_t number, char *text) {
  uint64_t halves = number / 10000 | (uint64_t)(number % 10000) << 32;
  uint64_t hundreds = (halves * 10486 >> 20) & 0x0000007f0000007f;
  uint64_t pairs = hundreds | (halves - 100 * hundreds) << 16;
  uint64_t tens = (pairs * 103 >> 10) & 0x000f000f000f000f;
  uint64_t digits = (tens | (pairs - 10 * tens) << 8) + 0x3030303030303030;
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
  digits = __builtin_bswap64(digits);
#endif
  memcpy(text, &digits, sizeof digits);
}

static char *write_exponent(int exponent, char *out) {
  *out++ = 'e';
  if (exponent < 0)
    *out++ = '-';
  exponent = abs(exponent);
  if (exponent >= 100)
    *out++ = (char)('0' + exponent / 100);
  if (exponent >= 10)
    *out++ = (char)('0' + exponent / 10 % 10);
  *out++ = (char)('0' + exponent % 10);
  return out;
}

/* Copies have fixed lengths, which is quicker; what they add past the end is dropped. */
static char *write_decimal(Decimal decimal, char *out) {
  enum { MOST_DIGITS = 17 };
  char padded[3 * MOST_DIGITS];
  memset(padded, '0', sizeof padded);
  uint64_t leading = decimal.digits / 100000000;
  padded[0] = (char)('0' + leading / 100000000);
  write_eight_digits((uint32_t)(leading % 100000000), padded + 1);
  write_eight_digits((uint32_t)(decimal.digits % 100000000), padded + 9);
  const char *first = padded + (padded[0] == '0'), *end = padded + MOST_DIGITS;
  while (*first == '0')
    first++;
  int point = (int)(end - first) + decimal.exponent; /* digits before the decimal point */
  while (end[-1] == '0')
    end--;
  int count = (int)(end - first);

  if (point > 16 || point < -4) {
    out[0] = first[0];
    out[1] = '.';
    memcpy(out + 2, first + 1, MOST_DIGITS - 1);
    return write_exponent(point - 1, out + count + (count > 1));
  }
  if (point <= 0) {
    memset(out, '0', 8);
    out[1] = '.';
    memcpy(out + 2 - point, first, MOST_DIGITS);
    return out + 2 - point + count;
  }
  memcpy(out, first, MOST_DIGITS - 1);
  if (count <= point)
    return out + point;
  out[point] = '.';
  if (point <= 8)
    memcpy(out + point + 1, first + point, 16);
  else
    memcpy(out + point + 1, first + point, 8);
  return out + count + 1;
}

size_t number_format(double value, char text[NUMBER_TEXT_SIZE]) {
  uint64_t bits;
  memcpy(&bits, &value, sizeof bits);
  text[0] = '-';
  char *out = text + (bits >> 63);
  if (value != 0) {
    out = write_decimal(shortest_decimal(bits & (UINT64_MAX >> 1)), out);
  } else {
    /* Many readers take -0 for an integer and lose its sign. */
    out = stpcpy(out, bits ? "0.0" : "0");
  }
  *out = '\0';
  return (size_t)(out - text);
}

/* False where 128 bits cannot settle the rounding, or the result is not a normal number. */
static bool nearest_double(uint64_t digits, int64_t exponent, double *value) {
  static const double exact[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                 1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
  if (digits <= 2 * HIDDEN_BIT && exponent >= -22 && exponent <= 22) {
    *value = exponent < 0 ? (double)digits / exact[-exponent] : (double)digits * exact[exponent];
    return true;
  }
  if (digits == 0 || exponent < LEAST_POWER || exponent > GREATEST_POWER)
    return false;
  int zeros = __builtin_clzll(digits);
  digits <<= zeros;
  Power power = powers_of_ten[exponent - LEAST_POWER];
  Wide product = (Wide)power.high * digits + ((Wide)power.low * digits >> 64);
  int top = (int)(product >> 127), dropped = 73 + top;
  uint64_t mantissa = (uint64_t)(product >> dropped); /* with one bit more, for rounding */
  /* The true product is less than 2 above this one. Is a tie within that reach? */
  if (((product + 2) & (((Wide)1 << dropped) - 1)) <= 2)
    return false;
  int biased = floor_log2_of_power_of_ten((int)exponent) + 63 + top - zeros + EXPONENT_BIAS;
  if (biased < 1 || biased > 2 * EXPONENT_BIAS)
    return false;
  uint64_t bits = ((uint64_t)(biased - 1) << FRACTION_BITS) + ((mantissa + 1) >> 1);
  memcpy(value, &bits, sizeof bits);
  return true;
}

/* The digits in [text, end) as an integer, times 10^exponent. strtod sees no decimal point, so the
 * locale plays no part. Past 768 digits it only matters whether any is not zero. */
static double parse_slowly(const char *text, const char *end, int64_t exponent) {
  enum { KEPT = 800 };
  char copy[KEPT + 32];
  size_t length = 0;
  for (; text < end; text++) {
    if (*text == '.' || (*text == '0' && length == 0))
      continue;
    if (length < KEPT) {
      copy[length++] = *text;
      continue;
    }
    exponent++;
    if (*text != '0')
      copy[KEPT - 1] = '1';
  }
  snprintf(copy + length, sizeof copy - length, "e%lld", (long long)exponent);
  return length ? strtod(copy, NULL) : 0;
}

static bool digit_at(const char *text, const char *end) {
  return text < end && (unsigned char)(*text - '0') < 10;
}

static const char *parse_digits(const char *text, const char *end, uint64_t *digits) {
  uint64_t sum = *digits;
  for (; digit_at(text, end); text++)
    sum = sum * 10 + (uint64_t)(*text - '0');
  *digits = sum;
  return text;
}

static const char *parse_exponent(const char *text, const char *end, int64_t *exponent) {
  if (end - text < 2 || (*text != 'e' && *text != 'E'))
    return text;
  const char *at = text + 1 + (text[1] == '-' || text[1] == '+');
  if (!digit_at(at, end))
    return text;
  int64_t size = 0;
  for (; digit_at(at, end); at++)
    if (size < INT64_C(1000000000000000))
      size = size * 10 + (*at - '0');
  *exponent += text[1] == '-' ? -size : size;
  return at;
}

static bool fits_in_a_word(const char *text, const char *end, ptrdiff_t count) {
  for (; count > 19 && text < end && (*text == '0' || *text == '.'); text++)
    count -= *text == '0';
  return count <= 19;
}

const char *number_parse(const char *text, const char *end, double *value) {
  if (text >= end)
    return NULL;
  const char *first = text + (*text == '-' || *text == '+');
  uint64_t digits = 0;
  int64_t exponent = 0;
  const char *last = parse_digits(first, end, &digits);
  ptrdiff_t count = last - first;
  if (last < end && *last == '.') {
    const char *fraction = last + 1;
    last = parse_digits(fraction, end, &digits);
    exponent = fraction - last;
    count += last - fraction;
  }
  if (count == 0)
    return NULL;
  const char *after = parse_exponent(last, end, &exponent);
  if (!fits_in_a_word(first, last, count) || !nearest_double(digits, exponent, value))
    *value = parse_slowly(first, last, exponent);
  if (*text == '-')
    *value = -*value;
  return after;
}
