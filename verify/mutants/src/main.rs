//! Plants faults in the locks' source, to see whether their proofs notice.
//!
//! All the faults (mutants) are compiled into one `vsyncer`, and each is switched on at run time.
//! A mutant meets only the clients that reach it, cheapest first, until one fails.

mod build;
mod clients;
mod harmless;
mod mutate;

use clap::Parser;
use clients::Client;
use std::fs;
use std::path::Path;
use std::process::ExitCode;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const HARMLESS: &str = "verify/mutants/harmless.txt";

/// Plants faults in locks/src and runs the proofs' clients on each. Exits 1 if one goes unnoticed
/// and is not listed in verify/mutants/harmless.txt.
#[derive(Parser)]
#[command(name = "scripts/mutate-locks")]
struct Arguments {
    /// Only the mutants whose name has one of these texts, such as `mutex/mcs.rs`
    #[arg(value_name = "TEXT")]
    filters: Vec<String>,
    /// Only so many of them, drawn at random
    #[arg(long, value_name = "N")]
    sample: Option<usize>,
    /// The seed of --sample
    #[arg(long, default_value = "1")]
    seed: u64,
    /// Use the slow clients too
    #[arg(long)]
    slow: bool,
    /// Also run the mutants that are listed as harmless, and fail if one is caught
    #[arg(long)]
    listed: bool,
    /// Give up on a mutant once the clients that it has passed add up to so many executions
    #[arg(long, value_name = "N", default_value = "1000000")]
    executions: u64,
    /// Print the mutants that are caught too, with the client
    #[arg(long)]
    verbose: bool,
}

fn main() -> ExitCode {
    match run(&Arguments::parse()) {
        Ok(in_order) => ExitCode::from(u8::from(!in_order)),
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

fn run(arguments: &Arguments) -> Result<bool> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let scratch = root.canonicalize()?.join("target/mutants");
    let list = fs::read_to_string(root.join(HARMLESS))?;
    let patterns = harmless::patterns(&list)?;
    let build = build::build(&root, &scratch)?;
    let chosen = choose(arguments, &build);
    if chosen.is_empty() {
        return Err("no mutant has such a name".into());
    }
    let clients = clients::survey(&build, &scratch, arguments.slow)?;

    let (mut caught, mut listed, mut problems) = (0, 0, 0);
    for &number in &chosen {
        let mutate::Mutant { name, line, .. } = &build.mutants[number];
        let is_listed = patterns.iter().any(|p| harmless::matches(p, name));
        let reaching = clients.iter().filter(|c| c.reaches.contains(&number));
        let is_reached = reaching.clone().next().is_some();
        let catcher = match is_listed && !arguments.listed {
            true => None,
            false => first_to_catch(reaching, &build, number, arguments.executions)?,
        };
        match catcher {
            Some(client) => {
                caught += 1;
                problems += usize::from(is_listed);
                if is_listed || arguments.verbose {
                    let what = if is_listed {
                        "LISTED, but caught"
                    } else {
                        "caught"
                    };
                    println!("{what} by {} {}: {name}", client.target, client.name);
                }
            }
            None if is_listed => listed += 1,
            None => {
                problems += 1;
                let what = if is_reached { "SURVIVED" } else { "UNREACHED" };
                println!("{what} at line {line}: {name}");
            }
        }
    }
    for pattern in patterns {
        if !build
            .mutants
            .iter()
            .any(|m| harmless::matches(pattern, &m.name))
        {
            problems += 1;
            println!("LISTED, but no mutant: {pattern}");
        }
    }
    let (total, unviable) = (chosen.len(), build.unviable.len());
    let unexplained = total - caught - listed;
    println!(
        "{total} mutants: {caught} caught, {listed} listed as harmless, {unexplained} unexplained \
         ({unviable} others do not compile)"
    );
    Ok(problems == 0)
}

fn choose(arguments: &Arguments, build: &build::Build) -> Vec<usize> {
    let is_chosen = |number: &usize| {
        let (name, filters) = (&build.mutants[*number].name, &arguments.filters);
        let is_named = filters.is_empty() || filters.iter().any(|text| name.contains(text));
        is_named && !build.unviable.contains(number)
    };
    let mut chosen: Vec<_> = (0..build.mutants.len()).filter(is_chosen).collect();
    if let Some(size) = arguments.sample {
        fastrand::Rng::with_seed(arguments.seed).shuffle(&mut chosen);
        chosen.truncate(size);
        chosen.sort_unstable();
    }
    chosen
}

fn first_to_catch<'a>(
    clients: impl Iterator<Item = &'a Client>,
    build: &build::Build,
    mutant: usize,
    budget: u64,
) -> Result<Option<&'a Client>> {
    let mut spent = 0;
    for client in clients {
        if spent >= budget {
            break;
        }
        if client.catches(build, mutant)? {
            return Ok(Some(client));
        }
        spent += client.executions;
    }
    Ok(None)
}
