//! What the locks that are one pointer to their last waiter have in common.

use crate::cell::Atomic;
use crate::platform::Platform;
use core::sync::atomic::Ordering::*;

/// The last node of a queue, or null.
pub(in crate::mutex) type Tail<P, N> = Atomic<P, *const N>;

#[inline]
pub(in crate::mutex) fn non_null<N>(node: *const N) -> Option<*const N> {
    (!node.is_null()).then_some(node)
}

#[inline]
pub(in crate::mutex) fn is_empty<P: Platform, N>(tail: &Tail<P, N>) -> bool {
    tail.load(Relaxed).is_null()
}

pub(in crate::mutex) fn clear<P: Platform, N>(tail: &Tail<P, N>) {
    tail.store(core::ptr::null(), Relaxed);
}

/// Lets a lock whose only field is `tail` stand in a gate.
macro_rules! compact_by_tail {
    ($Lock:ident) => {
        impl<P: Platform> $crate::mutex::support::gate::Compact for $Lock<P> {
            #[inline]
            fn is_idle(&self) -> bool {
                $crate::mutex::support::tail::is_empty(&self.tail)
            }

            unsafe fn reset(&self) {
                $crate::mutex::support::tail::clear(&self.tail);
            }
        }
    };
}
pub(in crate::mutex) use compact_by_tail;
