//! Runs the proofs' clients: once to see which mutants each reaches, and then on those mutants.

use crate::Result;
use crate::build::Build;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

/// The checker needs five seconds to notice a loop that never calls the platform.
const LEAST_SECONDS: f64 = 8.0;

#[derive(Serialize, Deserialize)]
pub struct Client {
    pub target: String,
    pub name: String,
    /// Complete and blocked ones, as a measure of its cost that does not depend on the machine.
    pub executions: u64,
    seconds: f64,
    /// The mutants that would change what it does.
    pub reaches: Vec<usize>,
}

impl Client {
    /// Whether the proof fails with `mutant`: the client has a bug, or can no longer be checked.
    pub fn catches(&self, build: &Build, mutant: usize) -> Result<bool> {
        let limit = format!("{:.0}", LEAST_SECONDS + 5.0 * self.seconds);
        let mut command = check(build, &self.target, &self.name);
        command.args(["--timeout", &limit]);
        let output = command.env("VSYNCER_MUTANT", mutant.to_string()).output()?;
        let report: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
        Ok(!output.status.success() && report["verdict"] != "timed-out")
    }
}

/// The clients of all proofs, cheapest first. What they reach is kept until the next build.
pub fn survey(build: &Build, scratch: &Path, slow: bool) -> Result<Vec<Client>> {
    let record = scratch.join(if slow { "all.json" } else { "quick.json" });
    let modified = |path: &Path| fs::metadata(path).and_then(|file| file.modified()).ok();
    if modified(&record) > modified(&build.vsyncer) {
        return Ok(serde_json::from_slice(&fs::read(record)?)?);
    }
    let list = Command::new(&build.vsyncer)
        .args(["list", "--json"])
        .output()?;
    let list: Value = serde_json::from_slice(&list.stdout)?;
    let items = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let name = |value: &Value| value["name"].as_str().unwrap_or_default().to_owned();
    let mut clients = Vec::new();
    for target in items(&list["targets"]) {
        let is_lock = |site: &Value| {
            site["site"]
                .as_str()
                .is_some_and(|s| s.starts_with("locks/"))
        };
        let sites = items(&target["sites"]);
        if target["has_proof"] != true || !(sites.is_empty() || sites.iter().any(is_lock)) {
            continue;
        }
        for client in items(&target["clients"]) {
            if slow || client["slow"] != true {
                clients.push(measure(build, scratch, name(&target), name(&client))?);
            }
        }
    }
    clients.sort_by_key(|client| client.executions);
    fs::write(record, serde_json::to_vec(&clients)?)?;
    Ok(clients)
}

fn measure(build: &Build, scratch: &Path, target: String, name: String) -> Result<Client> {
    let marks = scratch.join("reached");
    fs::write(&marks, vec![0; build.mutants.len()])?;
    let output = check(build, &target, &name)
        .env("VSYNCER_REACHED", &marks)
        .output()?;
    if !output.status.success() {
        return Err(format!("client {name} of {target} fails without any mutant").into());
    }
    let report: Value = serde_json::from_slice(&output.stdout)?;
    let count = |field: &str| report[field].as_u64().unwrap_or(0);
    let marks = fs::read(marks)?;
    Ok(Client {
        target,
        name,
        executions: count("executions") + count("blocked"),
        seconds: report["seconds"].as_f64().unwrap_or(0.0),
        reaches: (0..marks.len()).filter(|&n| marks[n] != 0).collect(),
    })
}

fn check(build: &Build, target: &str, client: &str) -> Command {
    let mut command = Command::new(&build.vsyncer);
    command.args(["check", target, "--client", client, "--jobs", "1", "--json"]);
    command.stderr(Stdio::null());
    command
}
