// The Linux kernel's memory primitives, for `--model lkmm`, and as much else of the kernel as its
// spinlocks need. Each thread is a CPU, and sets `this_cpu` first.
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef struct {
    int counter;
} atomic_t;

#define __LITTLE_ENDIAN 1234
#define __lockfunc
#define __pure
#ifndef __always_inline
#define __always_inline inline
#endif
#define likely(condition) (!!(condition))
#define unlikely(condition) (!!(condition))
#define BUILD_BUG_ON(condition) _Static_assert(!(condition), #condition)
#define EXPORT_SYMBOL(name)
#define ATOMIC_INIT(value) {value}
#define barrier() __asm__ volatile("" ::: "memory")
#define cpu_relax() barrier()
#define prefetchw(address) ((void)0)
#define trace_contention_begin(lock, flags) ((void)0)
#define trace_contention_end(lock, result) ((void)0)

void __VERIFIER_smp_mb(void), __VERIFIER_smp_rmb(void), __VERIFIER_smp_wmb(void);
#define smp_mb() __VERIFIER_smp_mb()
#define smp_rmb() __VERIFIER_smp_rmb()
#define smp_wmb() __VERIFIER_smp_wmb()

#define READ_ONCE(cell) __atomic_load_n(&(cell), __ATOMIC_RELAXED)
#define WRITE_ONCE(cell, value) __atomic_store_n(&(cell), value, __ATOMIC_RELAXED)
#define smp_load_acquire(address) __atomic_load_n(address, __ATOMIC_ACQUIRE)
#define smp_store_release(address, value) __atomic_store_n(address, value, __ATOMIC_RELEASE)

// `condition` calls the value that was read VAL.
#define load_until(address, condition, order) ({ \
    __typeof__(*(address)) VAL; \
    do VAL = __atomic_load_n(address, order); \
    while (!(condition)); \
    VAL; \
})
#define smp_cond_load_relaxed(address, condition) load_until(address, condition, __ATOMIC_RELAXED)
#define smp_cond_load_acquire(address, condition) load_until(address, condition, __ATOMIC_ACQUIRE)

// Under lkmm a sequentially consistent update is a fully ordered one. One that fails orders nothing.
#define xchg(address, value) __atomic_exchange_n(address, value, __ATOMIC_SEQ_CST)
#define xchg_relaxed(address, value) __atomic_exchange_n(address, value, __ATOMIC_RELAXED)
#define try_exchange(address, old, new, order) __atomic_compare_exchange_n(address, old, new, false, order, __ATOMIC_RELAXED)
#define exchange(address, old, new, order) ({ \
    __typeof__(*(address)) found = (old); \
    try_exchange(address, &found, new, order); \
    found; \
})
#define cmpxchg_release(address, old, new) exchange(address, old, new, __ATOMIC_RELEASE)

#define atomic_read(atomic) READ_ONCE((atomic)->counter)
#define atomic_add(value, atomic) (void)__atomic_fetch_add(&(atomic)->counter, value, __ATOMIC_RELAXED)
#define atomic_andnot(bits, atomic) (void)__atomic_fetch_and(&(atomic)->counter, ~(bits), __ATOMIC_RELAXED)
#define atomic_fetch_or_acquire(bits, atomic) __atomic_fetch_or(&(atomic)->counter, bits, __ATOMIC_ACQUIRE)
#define atomic_cmpxchg_relaxed(atomic, old, new) exchange(&(atomic)->counter, old, new, __ATOMIC_RELAXED)
#define atomic_try_cmpxchg_relaxed(atomic, old, new) try_exchange(&(atomic)->counter, (int *)(old), new, __ATOMIC_RELAXED)
#define atomic_try_cmpxchg_acquire(atomic, old, new) try_exchange(&(atomic)->counter, (int *)(old), new, __ATOMIC_ACQUIRE)
#define atomic_cond_read_relaxed(atomic, condition) smp_cond_load_relaxed(&(atomic)->counter, condition)
#define atomic_cond_read_acquire(atomic, condition) smp_cond_load_acquire(&(atomic)->counter, condition)

// A per-CPU variable is only a pattern. Each CPU has an area of that shape, and an address in the
// pattern stands for the same place in the area. Only `qnodes` is such a variable here.
#define MAX_CPUS 8
static _Thread_local int this_cpu;
#define smp_processor_id() this_cpu
#define DEFINE_PER_CPU_ALIGNED(type, declarator) \
    type declarator; \
    static struct { type declarator; } cpus[MAX_CPUS]
#define per_cpu_ptr(address, cpu) ((__typeof__(address))((char *)&cpus[cpu] + ((char *)(address) - (char *)qnodes)))
#define this_cpu_ptr(address) per_cpu_ptr(address, this_cpu)
#define __this_cpu_dec(variable) (--*this_cpu_ptr(&(variable)))
