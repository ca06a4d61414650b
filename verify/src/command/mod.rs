//! The `vsyncer` command, apart from its list of targets. Not a stable interface.

mod args;
mod check;
mod console;
mod file;
mod list;
mod moved;
mod optimize;
mod proofs;
mod set;
mod shard;
mod table;
mod target;

pub use target::Target;

use args::Command;
use clap::Parser;
use std::process::ExitCode;
use vsync_locks::table::names_match;

/// The exit codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    Verified = 0,
    Bug = 1,
    BadInput = 2,
    GaveUp = 3,
}

impl Status {
    /// The status of two runs together. A bug is certain whatever became of the other.
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Verified, status) | (_, status @ Self::Bug) | (status, _) => status,
        }
    }
}

/// What is wrong with the command line or the input.
type BadInput = String;

/// Parses the process's arguments, and does what they say.
pub fn run(targets: &[Target]) -> ExitCode {
    let status = match args::Arguments::parse().command {
        Command::Check(args) => check::run(targets, &args),
        Command::Merge(args) => shard::merge(&args),
        Command::Optimize(args) => optimize::run(targets, &args),
        Command::Proofs(args) => proofs::run(targets, &args),
        Command::Table(args) => table::run(targets, &args),
        Command::List(args) => list::run(targets, &args),
        Command::Litmus(args) => return ExitCode::from(vsyncer_litmus::run(&args)),
    };
    let status = status.unwrap_or_else(|message| {
        console::complain(format_args!("error: {message}"));
        Status::BadInput
    });
    ExitCode::from(status as u8)
}

fn find<'a>(targets: &'a [Target], name: &str) -> Result<&'a Target, BadInput> {
    let found = targets
        .iter()
        .find(|target| names_match(name, &target.name));
    found.ok_or_else(|| {
        let names: Vec<_> = targets.iter().map(|target| target.name.as_str()).collect();
        format!("unknown target {name:?}; use one of {}", names.join(", "))
    })
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
