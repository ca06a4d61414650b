//! The mutexes of release 0.1.0, as a closed list.
//!
//! Programs may match on that release's `table::MutexKind` without a wildcard, so it can never
//! gain a variant. [`crate::MutexKind`] can.
#![allow(deprecated)]

use super::Info;

macro_rules! released {
    ($d:tt $($Variant:ident),*) => {
        /// One of the mutex algorithms of release 0.1.0.
        #[deprecated(since = "0.1.1", note = "`vsync_locks::MutexKind` has every mutex")]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum MutexKind {
            $($Variant,)*
        }

        impl MutexKind {
            /// Every kind, the default first. `kind as usize` is its index.
            pub const ALL: &[Self] = &[$(Self::$Variant),*];

            /// The same lock in the open list.
            pub const fn current(self) -> crate::MutexKind {
                match self {
                    $(Self::$Variant => crate::MutexKind::$Variant,)*
                }
            }
        }

        /// Calls the given macro with the name of every variant of the deprecated
        /// `table::MutexKind`, separated by commas.
        #[deprecated(since = "0.1.1", note = "`every_mutex!` has every mutex")]
        #[macro_export]
        macro_rules! all_mutexes {
            ($d callback:ident) => { $d callback! { $($Variant),* } };
        }
    };
}

released! { $
    Adaptive, Musl, Tristate, Cas, RecCas, Ttas, Ticket, Twa, ArrayQ, Clh, Hclh, Mcs, CertikosMcs,
    Qspinlock, Cna, QspinlockCna, CTktMcs, CTtasMcs, CMcsTwa
}

impl MutexKind {
    pub const fn info(self) -> &'static Info {
        self.current().info()
    }

    pub const fn name(self) -> &'static str {
        self.current().name()
    }

    /// Looks a name up by the rule of [`names_match`](super::names_match).
    pub fn from_name(given: impl AsRef<[u8]>) -> Option<Self> {
        let index = crate::MutexKind::from_name(given)? as usize;
        Self::ALL.get(index).copied()
    }
}

impl crate::MutexKind {
    /// Lets `with_mutex!` take a kind of either list.
    #[doc(hidden)]
    pub const fn current(self) -> Self {
        self
    }
}

#[cfg(test)]
mod tests {
    use super::MutexKind;

    #[test]
    fn released_kinds_keep_their_numbers_and_names() {
        assert_eq!(MutexKind::ALL.len(), 19);
        for &kind in MutexKind::ALL {
            assert_eq!(kind as usize, kind.current() as usize);
            assert_eq!(MutexKind::from_name(kind.name()), Some(kind));
        }
    }
}
