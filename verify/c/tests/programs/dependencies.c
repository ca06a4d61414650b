#include "harness.h"
static volatile int x, y;
static int seen[2], data;
static int *volatile pointer;
void __VERIFIER_smp_wmb(void), __VERIFIER_smp_rmb(void);
THREAD(follower) { if ((seen[1] = y)) x = 1; return 0; }
THREAD(publisher) { data = 1; __VERIFIER_smp_wmb(); pointer = &data; return 0; }
static void no_cycle(body first) { run(first, follower, 0); assert(!(seen[0] && seen[1])); }

#if CASE_data_through_a_call_and_memory // verified --model=imm
static int keep(int value, int *slots) { slots[value & 1] = value; return slots[value & 1]; }
THREAD(leader) { int slots[2], value = x; y = keep(value - value + 1, slots); seen[0] = value; return 0; }
int main(void) { no_cycle(leader); }

#elif CASE_none // failed assertion --model=imm
THREAD(leader) { int value = x; y = 1; seen[0] = value; return 0; }
int main(void) { no_cycle(leader); }

#elif CASE_overwritten // failed assertion --model=lkmm
THREAD(leader) { int slots[2], value = x, *slot = slots + data; *slot = value; *slot = 1; y = *slot; seen[0] = value; return 0; }
int main(void) { no_cycle(leader); }

#elif CASE_address // verified --model=lkmm
THREAD(reader) { int *found = pointer; assert(!found || *found); return 0; }
int main(void) { run(publisher, reader, 0); }

#elif CASE_address_is_not_enough_in_c // data race
THREAD(reader) { int *found = pointer; assert(!found || *found); return 0; }
int main(void) { run(publisher, reader, 0); }

#elif CASE_a_branch_does_not_order_a_read // data race --model=lkmm
THREAD(reader) { assert(!pointer || data); return 0; }
int main(void) { run(publisher, reader, 0); }

#elif CASE_a_read_barrier_does // verified --model=lkmm
THREAD(reader) { if (pointer) __VERIFIER_smp_rmb(), assert(data); return 0; }
int main(void) { run(publisher, reader, 0); }
#endif
