//! Uses the `vsync` command as a person would.

mod causes;
mod harness;
mod profile;
mod recorder;
mod run;
mod tune;
