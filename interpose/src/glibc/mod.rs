//! The functions that our exports stand in front of, and the facts about glibc's objects that
//! differ between its builds.

pub mod cond_flags;
pub mod layouts;
pub mod loader;
pub mod symbol_table;
pub mod thread;

use core::ffi::{CStr, c_char, c_long, c_void};
use core::mem::transmute;
use core::ptr;
use libc::{c_int, clockid_t, pthread_condattr_t, pthread_mutexattr_t, pthread_rwlockattr_t};
use libc::{sigaction, sighandler_t};

pub type Time<'a> = Option<&'a libc::timespec>;

macro_rules! functions {
    (
        on objects { $($name:ident($($parameter:ident: $type:ty),*);)* }
        others { $($other:ident: $Other:ty;)* }
    ) => {
        /// What the program would call if this library were not there: glibc's function, or a
        /// wrapper that comes after us. The calls are as safe as the program's call was.
        #[allow(non_snake_case)]
        pub struct Next {
            $($name: extern "C-unwind" fn(*const c_void $(, $type)*) -> c_int,)*
            $(pub $other: $Other,)*
        }

        impl Next {
            /// Fails only if the C library is not glibc 2.34 or later.
            pub fn find() -> Option<Self> {
                let find = |name: &str| loader::next(CStr::from_bytes_until_nul(name.as_bytes()).ok()?);
                Some(Self {
                    $($name: {
                        type Function = extern "C-unwind" fn(*const c_void $(, $type)*) -> c_int;
                        let address = find(concat!(stringify!($name), "\0"))?;
                        // SAFETY: this is the function's prototype in glibc's headers.
                        unsafe { transmute::<*mut c_void, Function>(address) }
                    },)*
                    $($other: {
                        let address = find(concat!(stringify!($other), "\0"))?;
                        // SAFETY: this is the function's prototype in glibc's headers.
                        unsafe { transmute::<*mut c_void, $Other>(address) }
                    },)*
                })
            }

            $(
                #[inline(always)]
                pub fn $name<T>(&self, object: &T $(, $parameter: $type)*) -> c_int {
                    (self.$name)(ptr::from_ref(object).cast() $(, $parameter)*)
                }
            )*
        }
    };
}

functions! {
    // Each takes the object first, and then these.
    on objects {
        pthread_mutex_init(attributes: Option<&pthread_mutexattr_t>);
        pthread_mutex_destroy();
        pthread_mutex_lock();
        pthread_mutex_trylock();
        pthread_mutex_timedlock(time: Time);
        pthread_mutex_clocklock(clock: clockid_t, time: Time);
        pthread_mutex_unlock();
        pthread_mutex_consistent();
        pthread_mutex_getprioceiling(ceiling: *mut c_int);
        pthread_mutex_setprioceiling(ceiling: c_int, previous: *mut c_int);

        pthread_rwlock_init(attributes: Option<&pthread_rwlockattr_t>);
        pthread_rwlock_destroy();
        pthread_rwlock_rdlock();
        pthread_rwlock_tryrdlock();
        pthread_rwlock_timedrdlock(time: Time);
        pthread_rwlock_clockrdlock(clock: clockid_t, time: Time);
        pthread_rwlock_wrlock();
        pthread_rwlock_trywrlock();
        pthread_rwlock_timedwrlock(time: Time);
        pthread_rwlock_clockwrlock(clock: clockid_t, time: Time);
        pthread_rwlock_unlock();

        pthread_cond_init(attributes: Option<&pthread_condattr_t>);
        pthread_cond_destroy();
        pthread_cond_signal();
        pthread_cond_broadcast();
        pthread_cond_wait(mutex: *const c_void);
        pthread_cond_timedwait(mutex: *const c_void, time: Time);
        pthread_cond_clockwait(mutex: *const c_void, clock: clockid_t, time: Time);

        sem_init(is_shared: c_int, tokens: u32);
        sem_getvalue(tokens: &mut c_int);
        sem_wait();
        sem_timedwait(time: Time);
        sem_clockwait(clock: clockid_t, time: Time);

        pthread_barrier_init(attributes: Option<&libc::pthread_barrierattr_t>, size: u32);
        pthread_barrier_wait();

        pthread_spin_init(is_shared: c_int);
        pthread_spin_destroy();
        pthread_spin_lock();
        pthread_spin_trylock();
        pthread_spin_unlock();
    }
    others {
        prctl: unsafe extern "C-unwind" fn(c_int, ...) -> c_int;
        syscall: unsafe extern "C-unwind" fn(c_long, ...) -> c_long;
        sched_setscheduler: extern "C-unwind" fn(libc::pid_t, c_int, *const c_void) -> c_int;
        pthread_setschedparam: extern "C-unwind" fn(libc::pthread_t, c_int, *const c_void) -> c_int;
        pthread_attr_setschedpolicy: extern "C-unwind" fn(*mut c_void, c_int) -> c_int;
        sigaction: extern "C-unwind" fn(c_int, *const sigaction, *mut sigaction) -> c_int;
        __sigaction: extern "C-unwind" fn(c_int, *const sigaction, *mut sigaction) -> c_int;
        sysv_signal: extern "C-unwind" fn(c_int, sighandler_t) -> sighandler_t;
        __sysv_signal: extern "C-unwind" fn(c_int, sighandler_t) -> sighandler_t;
        siginterrupt: extern "C-unwind" fn(c_int, c_int) -> c_int;
        _Fork: extern "C-unwind" fn() -> libc::pid_t;
        dlmopen: extern "C-unwind" fn(c_long, *const c_char, c_int) -> *mut c_void;
    }
}
