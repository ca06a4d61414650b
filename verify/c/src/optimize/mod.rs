//! Finds orderings for a C or C++ program that verify, and of which no single one can be weakened.
//!
//! Each candidate is an edited copy of the source, compiled and checked like any other. So an
//! ordering in a macro or a helper is chosen for all its uses at once, and what is written in the
//! end is exactly what was checked.

mod scan;

use crate::{Error, Finding, Language, Program, Search, Source};
use scan::{Aliases, Slot};
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Instant;
use vsyncer_engine::{Mode, Orderings, Verdict};

/// Headers here are not the user's, however they are included.
const INSTALLED: &[&str] = &[
    "/usr/include",
    "/usr/local/include",
    "/usr/lib",
    "/usr/share",
    "/nix/store",
];

pub struct Optimizer<'a> {
    pub source: &'a Source,
    /// Its time-out covers the whole search.
    pub search: &'a Search,
    /// Start from the orderings as written, and not from all `SeqCst`.
    pub from_source: bool,
    /// Hears what is being checked.
    pub listener: &'a dyn Fn(&str),
}

pub struct Optimized {
    /// The orderings that the program uses, in source order.
    pub choices: Vec<Choice>,
    /// The files that change.
    pub revisions: Vec<Revision>,
    /// Of the checker.
    pub runs: u64,
    pub threads: usize,
}

pub struct Choice {
    pub path: PathBuf,
    pub line: usize,
    pub column: usize,
    /// The function that is given the ordering, or nothing.
    pub call: String,
    pub written: Orderings,
    pub best: Orderings,
}

/// The old and the new text have the same number of lines.
pub struct Revision {
    pub path: PathBuf,
    pub old: Vec<u8>,
    pub new: Vec<u8>,
}

pub enum Failure {
    Input(Error),
    /// The orderings that the search starts from do not verify, or the time has run out.
    NotVerified(Box<Finding>),
}

struct File {
    path: PathBuf,
    text: String,
}

/// The modes of each slot.
type Assignment = Vec<Vec<Mode>>;

/// The sites that a check reached. Columns are left out, as edits move them.
type Reached = Vec<(&'static str, u32, Orderings)>;

/// An assignment that verifies.
struct Verified {
    assignment: Assignment,
    /// The IR, without its debug information.
    code: String,
    reached: Reached,
}

enum Trial {
    /// The change does not compile, or the accesses cannot have that ordering.
    Invalid,
    Fails,
    /// It makes no difference to any access that the program makes.
    Unused,
    Passes(Verified),
}

struct Relaxation<'a> {
    optimizer: &'a Optimizer<'a>,
    files: Vec<File>,
    aliases: Aliases,
    /// Each with the index of its file.
    slots: Vec<(usize, Slot)>,
    start: Instant,
    runs: u64,
}

fn covers(strong: Mode, weak: Mode) -> bool {
    strong == weak
        || weak == Mode::Relaxed
        || strong == Mode::SeqCst
        || strong == Mode::AcqRel && weak != Mode::SeqCst
}

fn edited(text: &str, mut edits: Vec<(Range<usize>, String)>) -> String {
    let mut text = text.to_owned();
    edits.sort_by_key(|(range, _)| range.start);
    edits
        .into_iter()
        .rev()
        .for_each(|(range, new)| text.replace_range(range, &new));
    text
}

fn without_debug_information(ir: &str) -> String {
    ir.split_inclusive('\n')
        .filter(|line| !line.starts_with('!'))
        .collect()
}

fn reached(finding: &Finding) -> Reached {
    let mut reached: Reached = finding
        .outcome
        .sites
        .iter()
        .map(|site| (site.position.file, site.position.line, site.declared))
        .collect();
    reached.sort_unstable();
    reached
}

fn own_files(source: &Source) -> Result<Vec<File>, Error> {
    let (mut files, mut seen) = (Vec::new(), Vec::new());
    for path in source.own_files()? {
        let unreadable = |error| Error::Unreadable(path.clone(), error);
        let real = fs::canonicalize(&path).map_err(unreadable)?;
        let is_installed = !seen.is_empty()
            && INSTALLED
                .iter()
                .any(|directory| real.starts_with(directory));
        if !is_installed && !seen.contains(&real) {
            // Each byte stands for itself, so that text in any encoding is written back unharmed.
            let text = fs::read(&path)
                .map_err(unreadable)?
                .into_iter()
                .map(char::from)
                .collect();
            files.push(File {
                path: path.strip_prefix(".").map_or(path.clone(), Path::to_owned),
                text,
            });
            seen.push(real);
        }
    }
    Ok(files)
}

fn bytes(text: &str) -> Vec<u8> {
    text.chars().map(|byte| byte as u8).collect()
}

impl Optimizer<'_> {
    pub fn run(&self) -> Result<Optimized, Failure> {
        self.source.compile().map_err(Failure::Input)?;
        let files = own_files(self.source).map_err(Failure::Input)?;
        let aliases: Aliases = files
            .iter()
            .flat_map(|file| scan::aliases(&file.text))
            .collect();
        let slots = files.iter().enumerate().flat_map(|(index, file)| {
            scan::slots(&file.text, &aliases)
                .into_iter()
                .map(move |slot| (index, slot))
        });
        Relaxation {
            optimizer: self,
            slots: slots.collect(),
            files,
            aliases,
            start: Instant::now(),
            runs: 0,
        }
        .run()
    }
}

impl Relaxation<'_> {
    fn revisions(&self, assignment: &Assignment) -> Vec<Revision> {
        let is_cxx = self.optimizer.source.language == Language::Cxx;
        let revise = |(index, file): (usize, &File)| {
            let slots = self
                .slots
                .iter()
                .zip(assignment)
                .filter(|((owner, _), _)| *owner == index);
            let edits = slots.flat_map(|((_, slot), modes)| {
                slot.edits(&file.text, modes, &self.aliases, is_cxx)
            });
            let new = edited(&file.text, edits.collect());
            (new != file.text).then(|| Revision {
                path: file.path.clone(),
                old: bytes(&file.text),
                new: bytes(&new),
            })
        };
        self.files.iter().enumerate().filter_map(revise).collect()
    }

    fn compile(&self, assignment: &Assignment) -> Result<String, Error> {
        let replacements = self
            .revisions(assignment)
            .into_iter()
            .map(|revision| (revision.path, revision.new))
            .collect();
        Source {
            replacements,
            ..self.optimizer.source.clone()
        }
        .compile()
    }

    fn check(&mut self, ir: &str) -> Result<Finding, Failure> {
        self.runs += 1;
        (self.optimizer.listener)(&format!("run {}", self.runs));
        let mut search = self.optimizer.search.clone();
        search.options.timeout = search
            .options
            .timeout
            .map(|timeout| timeout.saturating_sub(self.start.elapsed()));
        let finding = Program::parse(ir, "")
            .map_err(Failure::Input)?
            .check(&search);
        match finding.outcome.verdict {
            Verdict::TimedOut => Err(Failure::NotVerified(Box::new(finding))),
            _ => Ok(finding),
        }
    }

    /// Checks an assignment that has to verify. Also tells the number of threads.
    fn confirm(&mut self, assignment: Assignment) -> Result<(Verified, usize), Failure> {
        let ir = self.compile(&assignment).map_err(Failure::Input)?;
        let finding = self.check(&ir)?;
        match finding.outcome.verdict {
            Verdict::Verified => Ok((
                Verified {
                    assignment,
                    code: without_debug_information(&ir),
                    reached: reached(&finding),
                },
                finding.threads(),
            )),
            _ => Err(Failure::NotVerified(Box::new(finding))),
        }
    }

    /// Whether an ordering that is relaxed, and so is never tried, is in the program at all.
    fn is_compiled(&self, current: &Verified, (slot, position): (usize, usize)) -> bool {
        let mut assignment = current.assignment.clone();
        assignment[slot][position] = Mode::SeqCst;
        !self
            .compile(&assignment)
            .is_ok_and(|ir| without_debug_information(&ir) == current.code)
    }

    fn try_mode(
        &mut self,
        current: &Verified,
        (slot, position): (usize, usize),
        mode: Mode,
    ) -> Result<Trial, Failure> {
        let mut assignment = current.assignment.clone();
        assignment[slot][position] = mode;
        let ir = match self.compile(&assignment) {
            Err(Error::Compile(_)) => return Ok(Trial::Invalid),
            compiled => compiled.map_err(Failure::Input)?,
        };
        let code = without_debug_information(&ir);
        if code == current.code {
            return Ok(Trial::Unused);
        }
        let finding = self.check(&ir)?;
        let reached = reached(&finding);
        // clang takes an ordering that is not a constant, and not allowed, for a relaxed one. And
        // C11 lets no exchange fail with more order than it succeeds with.
        let is_valid = |&(.., Orderings { success, failure }): &(_, _, _)| {
            (success == mode || failure == Some(mode))
                && failure.is_none_or(|failure| covers(success, failure))
        };
        Ok(match finding.outcome.verdict {
            _ if !reached
                .iter()
                .filter(|site| !current.reached.contains(site))
                .all(is_valid) =>
            {
                Trial::Invalid
            }
            Verdict::Verified if reached == current.reached && mode == Mode::Relaxed => {
                Trial::Unused
            }
            Verdict::Verified => Trial::Passes(Verified {
                assignment,
                code,
                reached,
            }),
            _ => Trial::Fails,
        })
    }

    /// `SeqCst` goes first everywhere. Otherwise one ordering may become relaxed at the price of
    /// several others staying `SeqCst`. Later orderings go before earlier ones, so that an exchange's
    /// failure goes before its success.
    fn run(mut self) -> Result<Optimized, Failure> {
        let written: Assignment = self
            .slots
            .iter()
            .map(|(_, slot)| slot.orderings.iter().map(|ordering| ordering.0).collect())
            .collect();
        let strongest = written
            .iter()
            .map(|modes| vec![Mode::SeqCst; modes.len()])
            .collect();
        let (mut current, _) = self.confirm(if self.optimizer.from_source {
            written.clone()
        } else {
            strongest
        })?;
        let mut open: Vec<_> = (0..written.len())
            .flat_map(|slot| (0..written[slot].len()).map(move |position| (slot, position)))
            .rev()
            .collect();
        for is_first_pass in [true, false] {
            for (slot, position) in open.clone() {
                let now = current.assignment[slot][position];
                if is_first_pass
                    && now == Mode::Relaxed
                    && !self.is_compiled(&current, (slot, position))
                {
                    open.retain(|&other| other != (slot, position));
                }
                let mut candidates = self.slots[slot].1.orderings[position].1.to_vec();
                candidates.retain(|&mode| {
                    mode != now
                        && covers(now, mode)
                        && (!is_first_pass || now == Mode::SeqCst && mode != Mode::Relaxed)
                });
                if is_first_pass {
                    candidates.reverse();
                }
                for mode in candidates {
                    match self.try_mode(&current, (slot, position), mode)? {
                        Trial::Invalid => continue,
                        Trial::Fails if !is_first_pass => continue,
                        Trial::Fails => {}
                        Trial::Unused => {
                            open.retain(|&other| other != (slot, position));
                            current.assignment[slot][position] = written[slot][position];
                            current.code = without_debug_information(
                                &self.compile(&current.assignment).map_err(Failure::Input)?,
                            );
                        }
                        Trial::Passes(better) => current = better,
                    }
                    break;
                }
            }
        }
        let (best, threads) = self.confirm(current.assignment)?;
        let used = (0..written.len()).filter(|slot| open.iter().any(|(other, _)| other == slot));
        let choices = used
            .map(|slot| self.choice(slot, &written[slot], &best.assignment[slot]))
            .collect();
        Ok(Optimized {
            choices,
            revisions: self.revisions(&best.assignment),
            runs: self.runs,
            threads,
        })
    }

    fn choice(&self, slot: usize, written: &[Mode], best: &[Mode]) -> Choice {
        let (file, slot) = (&self.files[self.slots[slot].0], &self.slots[slot].1);
        let before = file.text[..slot.offset].rsplit('\n');
        let orderings = |modes: &[Mode]| Orderings {
            success: modes[0],
            failure: modes.get(1).copied(),
        };
        Choice {
            path: file.path.clone(),
            line: before.clone().count(),
            column: before
                .map(|line| line.chars().count() + 1)
                .next()
                .unwrap_or(1),
            call: slot.call.clone(),
            written: orderings(written),
            best: orderings(best),
        }
    }
}

impl Optimized {
    /// The changes as a unified diff without context.
    pub fn diff(&self) -> String {
        let mut diff = String::new();
        for Revision { path, old, new } in &self.revisions {
            diff += &match path.is_absolute() {
                true => format!("--- {0}\n+++ {0}\n", path.display()),
                false => format!("--- a/{0}\n+++ b/{0}\n", path.display()),
            };
            let (old, new) = (String::from_utf8_lossy(old), String::from_utf8_lossy(new));
            for (number, (old, new)) in (1..)
                .zip(old.split('\n').zip(new.split('\n')))
                .filter(|(_, (old, new))| old != new)
            {
                diff += &format!("@@ -{number} +{number} @@\n-{old}\n+{new}\n");
            }
        }
        diff
    }
}
