//! The mutex algorithms of the literature, one a file. [`table`](crate::table) lists them.

pub mod arrayq;
pub mod cas;
pub mod certikos_mcs;
pub mod clh;
pub mod cna;
pub mod cohort;
pub mod hclh;
pub mod hemlock;
pub mod hmcs;
pub mod malthusian;
pub mod mcs;
pub mod musl;
pub mod qspinlock;
pub mod qspinlock_cna;
pub mod rec_cas;
pub mod reciprocating;
pub mod ticket;
pub mod tristate;
pub mod ttas;
pub mod twa;

#[doc(hidden)]
pub mod support;

macro_rules! moved_to_support {
    ($($module:ident),*) => {$(
        #[doc(hidden)]
        #[deprecated(since = "0.1.1", note = "moved to `mutex::support`")]
        pub mod $module {
            pub use super::support::$module::*;
        }
    )*};
}
moved_to_support!(attached, gate, pool, spinning);
