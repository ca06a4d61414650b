//! `vsyncer check --shard` and `vsyncer merge`: one check in parts that run apart.
//!
//! A part is the check's JSON report with a `shard` field, so any kind of check can be split.

use super::console::{self, JSON_VERSION};
use super::{BadInput, Status, args};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use std::path::Path;
use std::{fs, io};
use vsync_console::counted;
use vsyncer_engine::Shard;

/// The verdict of a part without a bug. Only a merge says "verified".
const NO_BUG: &str = "no-bug-in-part";

/// Changes with the source of the checker, which decides what each part explores.
const CHECKER: &str = env!("VSYNCER_SOURCE_HASH");

/// One part's result.
#[derive(Serialize, Deserialize)]
pub struct Part {
    version: u32,
    shard: Label,
    verdict: String,
    executions: u64,
    blocked: u64,
    seconds: f64,
    symmetry: bool,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Serialize, Deserialize)]
struct Label {
    index: u32,
    count: u32,
    /// The same for all parts of one check.
    fingerprint: String,
    /// Of the part's number and result, so that a changed file is noticed.
    checksum: String,
    /// What was checked, in words.
    subject: String,
    /// What the check would have printed.
    text: String,
}

/// Reads `I/N`.
pub fn parse(text: &str) -> Result<Shard, String> {
    let number = |text: &str| text.trim().parse().ok();
    let numbers = text.split_once('/').map(|(i, n)| (number(i), number(n)));
    match numbers {
        Some((Some(index), Some(count))) => Shard::new(index, count),
        _ => Err("expected I/N, such as 2/8".to_owned()),
    }
}

fn digest(texts: &[&str]) -> String {
    let mut hash = Sha256::new();
    for text in texts {
        hash.update(format!("{}:{text}", text.len()));
    }
    super::hexadecimal(&hash.finalize())
}

impl Part {
    /// `subject` names the check, `inputs` are all else that its search depends on, and `report` is
    /// its result, both as JSON and as text.
    pub fn new(
        shard: Shard,
        subject: String,
        inputs: &[&str],
        report: &(impl Serialize + ToString),
    ) -> Self {
        let label = Label {
            index: shard.index(),
            count: shard.count(),
            fingerprint: digest(&[&[CHECKER, &subject], inputs].concat()),
            checksum: String::new(),
            subject,
            text: String::new(),
        };
        let mut fields = serde_json::to_value(report).expect("its maps have strings as keys");
        fields["shard"] = serde_json::to_value(label).expect("it has no maps");
        let mut part: Self = serde_json::from_value(fields).expect("a check's report");
        match part.verdict.as_str() {
            "verified" => part.verdict = NO_BUG.to_owned(),
            _ => part.shard.text = report.to_string(),
        }
        part.shard.checksum = part.checksum();
        part
    }

    /// Covers all that the merged verdict and counts rest on.
    fn checksum(&self) -> String {
        let Label {
            index,
            count,
            fingerprint,
            subject,
            text,
            ..
        } = &self.shard;
        let numbers = (index, count, self.executions, self.blocked, self.symmetry);
        digest(&[
            fingerprint,
            subject,
            text,
            &self.verdict,
            &format!("{numbers:?}"),
        ])
    }

    /// Adds the counts, sites and knobs of `other`.
    fn absorb(&mut self, other: Self) {
        self.executions = self.executions.saturating_add(other.executions);
        self.blocked = self.blocked.saturating_add(other.blocked);
        self.seconds += other.seconds;
        for (name, value) in other.rest {
            match (name.as_str(), self.rest.get_mut(&name), value) {
                ("sites", Some(Value::Array(sites)), Value::Array(mut more)) => {
                    more.retain(|site| !sites.contains(site));
                    sites.append(&mut more);
                }
                ("tuning", Some(Value::Object(knobs)), Value::Object(more)) => knobs.extend(more),
                _ => {}
            }
        }
    }

    fn give_up(&mut self, reason: &str) {
        self.verdict = "unsupported".to_owned();
        self.shard.text = format!("{}: GAVE UP: {reason}", self.shard.subject);
        self.rest.insert("reason".to_owned(), reason.into());
    }
}

pub fn merge(args: &args::Merge) -> Result<Status, BadInput> {
    let mut parts = Vec::new();
    for path in &args.files {
        let name = path.display().to_string();
        let read = read(path).map_err(|why| format!("cannot use {name}: {why}"))?;
        parts.extend(read.into_iter().map(|part| (name.clone(), part)));
    }
    let mut parts = complete_set(parts)?;
    let is_split_alike = parts.iter().all(|part| part.symmetry == parts[0].symmetry);
    // The first bug speaks for all, or else the first part that gave up.
    let first = |holds: fn(&str) -> bool| parts.iter().position(|part| holds(&part.verdict));
    let decisive = first(|verdict| verdict == "bug").or(first(|verdict| verdict != NO_BUG));
    let mut whole = parts.remove(decisive.unwrap_or(0));
    parts.into_iter().for_each(|part| whole.absorb(part));

    if decisive.is_none() && !is_split_alike {
        whole.give_up("some parts had to go without symmetry; run all again with --no-symmetry");
    } else if decisive.is_none() && whole.executions == 0 {
        whole.give_up("no execution is complete, so nothing was checked");
    } else if decisive.is_none() {
        whole.verdict = "verified".to_owned();
        whole.shard.text = format!(
            "{}: verified, {}{} ({} blocked) in {}, {:.2} s together",
            whole.shard.subject,
            counted(whole.executions, "execution"),
            if whole.symmetry {
                " up to symmetry"
            } else {
                ""
            },
            whole.blocked,
            counted(whole.shard.count, "part"),
            whole.seconds
        );
    }
    if args.json {
        let mut fields = serde_json::to_value(&whole).expect("its maps have strings as keys");
        fields["parts"] = whole.shard.count.into();
        fields.as_object_mut().map(|fields| fields.remove("shard"));
        console::print_json(&fields);
    } else {
        console::print(&whole.shard.text);
    }
    Ok(match whole.verdict.as_str() {
        "verified" => Status::Verified,
        "bug" => Status::Bug,
        _ => Status::GaveUp,
    })
}

/// The parts in a file, or on standard input for `-`.
fn read(path: &Path) -> Result<Vec<Part>, String> {
    let text = match path == Path::new("-") {
        true => io::read_to_string(io::stdin()),
        false => fs::read_to_string(path),
    };
    let text = text.map_err(|error| error.to_string())?;
    let not_a_part = |error| format!("it is not the output of `check --shard`: {error}");
    let mut parts = Vec::new();
    for document in serde_json::Deserializer::from_str(&text).into_iter::<Value>() {
        let document = document.map_err(not_a_part)?;
        if let Some(version) = document.get("version").filter(|it| **it != JSON_VERSION) {
            return Err(format!(
                "it has format version {version}, and this vsyncer reads only version {JSON_VERSION}"
            ));
        }
        let part: Part = serde_json::from_value(document).map_err(not_a_part)?;
        Shard::new(part.shard.index, part.shard.count)?;
        if part.shard.checksum != part.checksum() {
            return Err("it has been changed since `check --shard` wrote it".to_owned());
        }
        parts.push(part);
    }
    match parts.is_empty() {
        true => Err("it is empty, so its job did not finish".to_owned()),
        false => Ok(parts),
    }
}

/// The parts in their order, if they are those of one check, each once. Each comes with its file.
fn complete_set(parts: Vec<(String, Part)>) -> Result<Vec<Part>, BadInput> {
    let Some((first_file, Part { shard: first, .. })) = parts.first() else {
        return Err("there are no parts".to_owned());
    };
    let mut files = BTreeMap::new();
    for (file, Part { shard, .. }) in &parts {
        let (index, total) = (shard.index, shard.count);
        let difference = if shard.subject != first.subject {
            format!("it is of \"{}\", not \"{}\"", shard.subject, first.subject)
        } else if total != first.count {
            format!("it is one of {total} parts, not {}", first.count)
        } else if shard.fingerprint != first.fingerprint {
            "its program, its options or its vsyncer differ".to_owned()
        } else if let Some(other) = files.insert(index, file) {
            return Err(format!(
                "part {index}/{total} is there twice, in {other} and in {file}"
            ));
        } else {
            continue;
        };
        return Err(format!(
            "part {index}/{total} in {file} belongs to another check than the first in \
             {first_file}: {difference}"
        ));
    }
    let missing = (1..=first.count).filter(|index| !files.contains_key(index));
    let missing: Vec<_> = missing.map(|index| index.to_string()).collect();
    if !missing.is_empty() {
        let (missing, total) = (missing.join(", "), first.count);
        return Err(format!(
            "of the {total} parts, these are missing: {missing}"
        ));
    }
    let mut parts: Vec<_> = parts.into_iter().map(|(_, part)| part).collect();
    parts.sort_by_key(|part| part.shard.index);
    Ok(parts)
}
