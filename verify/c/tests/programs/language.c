#include "harness.h"
#include <math.h>
#include <stdarg.h>
#include <unistd.h>

#if CASE_sequential_c // verified
struct wide { long words[4]; };
struct padded { char tag; int value; };
struct point { float x, y; };
static int started;
__attribute__((constructor)) static void start(void) { started = 1; }
static long total(int count, ...) {
    va_list list;
    va_start(list, count);
    long sum = va_arg(list, double);
    while (count--) sum += va_arg(list, int);
    va_end(list);
    return sum;
}
static long last(struct wide copy) { return copy.words[3]++; }
static struct padded tagged(int value) { struct padded made; made.tag = 1, made.value = value; return made; }
static struct point flip(struct point p) { return (struct point){p.y, p.x}; }
static int factorial(int n) { return n ? n * factorial(n - 1) : 1; }
static int pick(int n) { switch (n) { case -1: return 5; case 2: n++; case 3: return n; default: return 0; } }
int main(int count, char **words) {
    volatile int three = 3, minus = -7;
    assert(started && count == 1 && words[0] && !words[1]);
    assert(total(2, 1.5, three, minus) == -3 && factorial(three + 2) == 120);
    struct wide wide = {{1, 2, 3, 4}};
    assert(last(wide) == 4 && wide.words[3] == 4 && tagged(three).value == 3 && flip((struct point){1, 2}).x == 2);
    assert(pick(-1) == 5 && pick(2) == 3 && pick(9) == 0);
    assert(minus / 2 == -3 && minus % 2 == -1 && minus >> 1 == -4 && (unsigned)minus >> 28 == 15 && (char)(minus * 40) == -24);
    assert(sqrt(three * 3.0) == 3 && (int)(minus / 2.0) == -3 && three * 0.5f + 1 == 2.5 && !(NAN < three));
    assert(__builtin_popcount(minus) == 30 && __builtin_clz(three) == 30 && __builtin_bswap32(three) == 3 << 24);
    assert(__builtin_rotateleft8(0x81, three) == 0x0c && ((__int128)three << 100) >> 99 == 6);
    int sum, array[three];
    assert(__builtin_add_overflow(INT32_MAX, three, &sum) && sizeof array == 12);
    struct { int low : 3, high : 9; } bits;
    bits.high = minus;
    assert(bits.high == -7);
    char text[16], *grown = realloc(strdup("ab"), 8);
    assert(snprintf(text, sizeof text, "%s|%03d|%-2x|", strcat(grown, "c"), minus, 11) == 11 && !strcmp(text, "abc|-07|b |"));
    printf("%d %s %f\n", atoi("12"), text, 1.0);
    free(grown);
}

#elif CASE_division_by_zero // undefined behaviour
int main(int count, char **words) { return 1 / (count - 1); }

#elif CASE_string_that_is_printed // use after free
int main(void) { char *text = strdup("a"); free(text); printf("%s", text); }

#elif CASE_unknown_function // refused: `fork`
int main(void) { return fork(); }

#elif CASE_unknown_function_that_is_not_called // verified
int main(int count, char **words) { if (count > 1) { __asm__("cpuid"); fork(); } }

#elif CASE_unknown_variable // refused: `elsewhere`
extern int elsewhere;
int main(void) { return elsewhere; }

#elif CASE_unknown_assembly // refused: `cpuid`
int main(void) { __asm__ volatile("cpuid"); }

#elif CASE_random_decision // refused: `rand`
int main(void) { assert(rand() != 5); }

#elif CASE_few_random_values // failed assertion
int __VERIFIER_nondet_int(void);
int main(void) { int drawn = rand(); if (__VERIFIER_nondet_int()) assert(drawn % 5 != 4); }

#elif CASE_random_value_in_two_roles // refused: `rand`
int main(void) { int drawn = rand(); assert(drawn % 2 || !drawn); }

#elif CASE_endless_recursion // refused: nest
static int down(int n) { return down(n + 1) + 1; }
int main(void) { return down(0); }
#endif
