//! `vsyncer-loom` under loom's name. Cargo can patch a package only with one of the same name, and
//! a patch is the only way to reach the dependencies of a crate that use loom themselves.

pub use vsyncer_loom::*;
