//! `pthread_barrier_wait`. Barriers are initialised and destroyed by glibc.

use crate::process::process;
use crate::profile::{self, Access};
use crate::settings::Server;
use libc::{PTHREAD_BARRIER_SERIAL_THREAD, c_int};
use vsync_locks::{AdaptiveBarrier, Native};

export! {
    ["pthread_barrier_wait@@" "2.34", "pthread_barrier_wait@" "2.2.5"]
    fn wait(barrier: &AdaptiveBarrier<Native>) -> c_int {
        let process = process();
        profile::wait(barrier, Access::Barrier, || {
            if process.settings.barrier == Server::Glibc || !barrier.is_private() {
                process.next.pthread_barrier_wait(barrier)
            } else if barrier.wait() {
                PTHREAD_BARRIER_SERIAL_THREAD
            } else {
                0
            }
        })
    }
}
