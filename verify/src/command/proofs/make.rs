//! Makes one target's proof: runs its clients, and shows what each ordering is needed for.

use super::format::{Proof, Run, SiteRecord, Weaker};
use super::weaken::{GroupTester, Weakening};
use crate::clients::Client;
use crate::command::console::{Deadline, Progress};
use crate::command::target::{Exemption, resize};
use crate::command::{Status, Target};
use crate::source::{self, Call};
use crate::{Counterexample, modes};
use std::collections::{BTreeMap, BTreeSet};
use vsyncer_engine::{BugKind, Checker, Options, Site, Verdict};

/// Why there is no proof.
pub type NoProof = (Status, String);

pub struct Maker<'a> {
    pub target: &'a Target,
    /// The recorded proof, if it is of the same sources. What slow clients showed is taken from it.
    pub recorded: Option<&'a Proof>,
    pub run_slow: bool,
    /// Whether to look for failures of weaker orderings beyond the recorded ones.
    pub search: bool,
    pub jobs: usize,
    pub deadline: Deadline,
    pub progress: &'a Progress,
}

/// A client that has just verified.
struct Verified {
    run: Run,
    checker: Checker,
    /// The target's own sites that it reached.
    sites: Vec<Site>,
}

type Failures = BTreeMap<Weakening, (BugKind, String)>;

impl Maker<'_> {
    /// Fills in a blank proof.
    pub fn make(&self, mut proof: Proof) -> Result<Proof, NoProof> {
        let mut verified = Vec::new();
        for client in &self.target.clients {
            if self.run_slow || !client.slow {
                let client = self.verify(client)?;
                proof.clients.push(client.run.clone());
                verified.push(client);
            } else {
                proof.clients.extend(self.carried(&client.name).cloned());
            }
        }
        verified.sort_by_key(|client| (client.run.slow, client.run.executions));
        let failures = self.weaken(&mut verified)?;
        proof.sites = self.sites(&verified, &failures);
        Ok(proof)
    }

    /// The record of a slow client that is not run this time.
    fn carried(&self, name: &str) -> Option<&Run> {
        let is_meant = |client: &Client| client.name == name && client.slow;
        let is_skipped = !self.run_slow && self.target.clients.iter().any(is_meant);
        let mut runs = self.recorded.filter(|_| is_skipped)?.clients.iter();
        runs.find(|run| run.name == name)
    }

    fn options(&self, client: &str, jobs: usize) -> Options {
        let subject = format!("{} {client}", self.target.name);
        Options {
            jobs,
            timeout: self.deadline.left(),
            progress: Some(self.progress.of_executions(subject)),
            ..Options::default()
        }
    }

    fn verify(&self, client: &Client) -> Result<Verified, NoProof> {
        let name = &client.name;
        resize(client.clone(), None).map_err(|why| (Status::Bug, why))?;
        let program = client.program();
        let mut checker = Checker::new(program.clone());
        let mut outcome = checker.run(&self.options(name, self.jobs));
        match outcome.verdict {
            Verdict::Verified => {}
            Verdict::Bug(bug) => {
                let counterexample = Counterexample::new(&bug);
                return Err((
                    Status::Bug,
                    format!("client {name} fails\n{counterexample}"),
                ));
            }
            Verdict::Unsupported(why) => return Err(gave_up(name, why)),
            Verdict::TimedOut => return Err(gave_up(name, "out of time")),
        }
        let declared = self.target.dependencies();
        let mut files = outcome
            .sites
            .iter()
            .map(|site| source::short_path(site.position.file));
        if let Some(file) = files.find(|file| !declared.contains(file)) {
            let why =
                format!("client {name} runs {file}, which is in neither `sources` nor `uses`");
            return Err((Status::Bug, why));
        }
        outcome.sites.retain(self.target.owner_test());
        let tuning = outcome
            .tuning
            .iter()
            .map(|&(knob, value)| (knob.to_owned(), value));
        let run = Run {
            name: name.clone(),
            threads: program.thread_count(),
            executions: outcome.counts.complete,
            symmetry: outcome.symmetry,
            slow: client.slow,
            settings: client.settings(&program),
            tuning: tuning.collect(),
            properties: client.properties.clone(),
        };
        Ok(Verified {
            run,
            checker,
            sites: outcome.sites,
        })
    }

    /// For each next weaker ordering of each site, the first of `clients` that then fails.
    fn weaken(&self, clients: &mut [Verified]) -> Result<Failures, NoProof> {
        let mut failures = Failures::new();
        for client in clients {
            let name = &client.run.name;
            let is_recorded = |weakening: &Weakening| {
                self.recorded_weaker(weakening)
                    .and_then(|w| w.client.as_ref())
                    == Some(name)
            };
            let judged = client.sites.iter().filter(|site| !self.is_kept(site));
            let mut open: Vec<_> = judged.flat_map(weakenings).collect();
            open.retain(|w| !failures.contains_key(w) && (self.search || is_recorded(w)));
            let mut tester = GroupTester {
                checker: &mut client.checker,
                options: &|| self.options(name, self.jobs),
                found: Vec::new(),
            };
            let tested = match self.search {
                true => tester.test(&open),
                false => open.chunks(1).try_for_each(|single| tester.test(single)),
            };
            tested.map_err(|why| gave_up(name, why))?;
            let found = tester.found.into_iter();
            failures.extend(found.map(|(weakening, kind)| (weakening, (kind, name.clone()))));
        }
        Ok(failures)
    }

    /// Whether `site` needs no failure to justify it.
    fn is_kept(&self, site: &Site) -> bool {
        let file = source::short_path(site.position.file);
        let matches = |call| self.target.kept.iter().any(|it| it.matches(file, &call));
        source::call_at(site.position).is_some_and(matches)
    }

    fn recorded_site(&self, label: &str, ordering: &str) -> Option<&SiteRecord> {
        self.recorded?.site(label, ordering)
    }

    fn recorded_weaker(&self, (site, weaker): &Weakening) -> Option<&Weaker> {
        let (label, ordering) = (source::label(site.position), modes::describe(site.declared));
        let record = self.recorded_site(&label, &ordering)?;
        record.weakened_to(&modes::describe(*weaker))
    }

    /// Every site that a client reached or that is written in the sources, in source order.
    fn sites(&self, clients: &[Verified], failures: &Failures) -> Vec<SiteRecord> {
        let mut records = Vec::new();
        let reached: BTreeSet<_> = clients.iter().flat_map(|client| &client.sites).collect();
        for site in reached {
            let position = site.position;
            let place = (
                source::short_path(position.file),
                position.line,
                position.column,
            );
            let call = source::call_at(position);
            let mut record = self.record(place, call.as_ref(), modes::describe(site.declared));
            let first = clients.iter().find(|client| client.sites.contains(site));
            record.reached_by = first.map(|client| client.run.name.clone());
            record.weaker = weakenings(site)
                .map(|w| self.weaker(&w, failures))
                .collect();
            records.push((place, record));
        }
        for (file, call) in self.target.written_sites() {
            let place = (file, call.line, call.column);
            if !records.iter().any(|(other, _)| *other == place) {
                let ordering = call.orderings().map(modes::describe).unwrap_or_default();
                records.push((place, self.record(place, Some(&call), ordering)));
            }
        }
        records.sort_by_key(|(place, _)| *place);
        let carry = |(_, record): (_, SiteRecord)| {
            let old = self.recorded_site(&record.site, &record.ordering);
            let is_slow = |old: &&SiteRecord| self.is_carried(&old.reached_by);
            let old = old.filter(|_| record.reached_by.is_none()).filter(is_slow);
            old.cloned().unwrap_or(record)
        };
        records.into_iter().map(carry).collect()
    }

    fn is_carried(&self, client: &Option<String>) -> bool {
        client
            .as_ref()
            .is_some_and(|name| self.carried(name).is_some())
    }

    fn weaker(&self, weakening: &Weakening, failures: &Failures) -> Weaker {
        let (failure, client) = failures.get(weakening).cloned().unzip();
        let old = self
            .recorded_weaker(weakening)
            .filter(|_| failure.is_none());
        let old = old.filter(|old| self.is_carried(&old.client));
        old.cloned().unwrap_or(Weaker {
            ordering: modes::describe(weakening.1),
            failure,
            client,
        })
    }

    /// The record of a site that nothing has reached.
    fn record(&self, place: (&str, u32, u32), call: Option<&Call>, ordering: String) -> SiteRecord {
        let (file, line, column) = place;
        let reason = |exemptions: &[Exemption]| {
            let call = call?;
            let found = exemptions.iter().find(|exempt| exempt.matches(file, call));
            found.map(|exemption| exemption.reason.clone())
        };
        SiteRecord {
            site: format!("{file}:{line}:{column}"),
            function: call.map(|call| call.function.clone()).unwrap_or_default(),
            access: call.map(Call::access).unwrap_or_default(),
            ordering,
            reached_by: None,
            weaker: Vec::new(),
            kept: reason(&self.target.kept),
            unchecked: reason(&self.target.unchecked),
        }
    }
}

fn weakenings(&site: &Site) -> impl Iterator<Item = Weakening> + use<> {
    let weaker = modes::next_weaker(site.kind, site.declared).into_iter();
    weaker.map(move |orderings| (site, orderings))
}

fn gave_up(client: &str, why: impl std::fmt::Display) -> NoProof {
    (Status::GaveUp, format!("gave up on client {client}: {why}"))
}
