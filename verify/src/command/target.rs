//! Something that can be checked by name.

use super::args::Subject;
use super::{BadInput, moved};
use crate::clients::Client;
use crate::source::{self, Call, EMBEDDED, SourceFile};
use std::collections::BTreeSet;
use std::panic::Location;
use vsync_console::counted;
use vsync_locks::table::names_match;
use vsyncer_engine::{Program, Site};

/// Every access of every target goes through this file.
const CELLS: &str = "locks/src/cell.rs";

type TestReader = Box<dyn Fn(&str) -> Result<Client, String> + Send + Sync>;

/// A primitive, its source files and its clients.
pub struct Target {
    pub(super) name: String,
    pub(super) summary: String,
    /// What `check` runs unless it is told otherwise.
    pub(super) default: Client,
    /// The clients of its proof. Without any it has no proof.
    pub(super) clients: Vec<Client>,
    pub(super) kept: Vec<Exemption>,
    pub(super) unchecked: Vec<Exemption>,
    pub(super) unfenced: bool,
    home: &'static str,
    sources: BTreeSet<&'static str>,
    uses: BTreeSet<&'static str>,
    tests: Option<TestReader>,
}

/// Some sites to which a rule of the proofs does not apply, and why.
#[derive(Clone)]
pub(super) struct Exemption {
    pub file: &'static str,
    /// The name of their function, or text on their line.
    pub pattern: String,
    pub reason: String,
}

impl Exemption {
    fn new(file: &str, pattern: &str, reason: &str) -> Self {
        Self {
            file: resolve(file)[0],
            pattern: pattern.to_owned(),
            reason: reason.to_owned(),
        }
    }

    pub fn matches(&self, file: &str, call: &Call) -> bool {
        let on_line =
            |text: std::sync::Arc<SourceFile>| text.line(call.line).contains(&self.pattern);
        self.file == file
            && (call.function == self.pattern || SourceFile::open(file).is_some_and(on_line))
    }
}

impl Target {
    /// `default` is the client that `check NAME --threads N` runs.
    #[track_caller]
    pub fn new(name: impl Into<String>, summary: impl Into<String>, default: Client) -> Self {
        Self {
            name: name.into(),
            summary: summary.into(),
            default,
            clients: Vec::new(),
            kept: Vec::new(),
            unchecked: Vec::new(),
            unfenced: false,
            home: source::short_path(Location::caller().file()),
            sources: BTreeSet::new(),
            uses: BTreeSet::new(),
            tests: None,
        }
    }

    /// Adds files whose sites are the target's to optimize, reach and justify. Without any, that is
    /// the file that called [`new`](Self::new).
    ///
    /// Paths start at the workspace's root or at `locks/src`. One that ends in `/` is a directory.
    pub fn sources(mut self, paths: &[&str]) -> Self {
        self.sources.extend(paths.iter().flat_map(|&p| resolve(p)));
        self
    }

    /// Adds files that the proof depends on, but whose sites are left alone.
    pub fn uses(mut self, paths: &[&str]) -> Self {
        self.uses.extend(paths.iter().flat_map(|&p| resolve(p)));
        self
    }

    /// Adds a client to the proof.
    #[track_caller]
    pub fn client(self, client: Client) -> Self {
        self.clients([client])
    }

    /// Adds clients to the proof.
    #[track_caller]
    pub fn clients(mut self, clients: impl IntoIterator<Item = Client>) -> Self {
        let caller = Location::caller().file();
        self.uses.insert(source::short_path(caller));
        self.clients.extend(clients);
        self
    }

    /// Keeps sites stronger than any client needs. `pattern` is the name of their function, or text
    /// on their line.
    pub fn keep(mut self, file: &str, pattern: &str, reason: &str) -> Self {
        self.kept.push(Exemption::new(file, pattern, reason));
        self
    }

    /// Admits that no client can reach some sites. `pattern` is as for [`keep`](Self::keep).
    pub fn unchecked(mut self, file: &str, pattern: &str, reason: &str) -> Self {
        self.unchecked.push(Exemption::new(file, pattern, reason));
        self
    }

    /// Makes `check` relax every site of the sources, before `--set` applies.
    pub fn unfenced(mut self) -> Self {
        self.unfenced = true;
        self
    }

    /// Applies [`Client::without_unmarked_waits`] to the clients that it has so far.
    pub fn without_unmarked_waits(mut self) -> Self {
        let clients = self.clients.into_iter();
        self.clients = clients.map(Client::without_unmarked_waits).collect();
        self.default = self.default.without_unmarked_waits();
        self
    }

    /// Lets `--test` describe a client, which `read` makes or refuses.
    pub fn tests(
        mut self,
        read: impl Fn(&str) -> Result<Client, String> + Send + Sync + 'static,
    ) -> Self {
        self.tests = Some(Box::new(read));
        self
    }

    pub(super) fn has_proof(&self) -> bool {
        !self.clients.is_empty()
    }

    /// The files whose sites are the target's.
    pub(super) fn files(&self) -> BTreeSet<&'static str> {
        match self.sources.is_empty() {
            true => BTreeSet::from([self.home]),
            false => self.sources.clone(),
        }
    }

    /// Tells whether a site is in one of [`files`](Self::files).
    pub(super) fn owner_test(&self) -> impl Fn(&Site) -> bool + Clone + Send + Sync + use<> {
        let files = self.files();
        move |site| files.contains(source::short_path(site.position.file))
    }

    /// All the files that its clients are made of.
    pub(super) fn dependencies(&self) -> BTreeSet<&'static str> {
        let clients = self.every_client().flat_map(|client| &client.files);
        let mut files = self.files();
        files.extend(clients.map(|file| source::short_path(file)));
        files.extend(self.uses.iter().copied().chain([self.home, CELLS]));
        files
    }

    /// The sites written in [`files`](Self::files), whether or not a client reaches them.
    pub(super) fn written_sites(&self) -> Vec<(&'static str, Call)> {
        written_sites(self.files())
    }

    /// The default client, and then the proof's others.
    pub(super) fn every_client(&self) -> impl Iterator<Item = &Client> {
        let others = self
            .clients
            .iter()
            .filter(|client| !self.is_default(client));
        [&self.default].into_iter().chain(others)
    }

    pub(super) fn is_default(&self, client: &Client) -> bool {
        self.default.is_like(client)
    }

    /// The clients that `--client` and `--test` name, or else the default one, with `--threads`.
    pub(super) fn choose(&self, subject: &Subject) -> Result<Vec<(Client, Program)>, BadInput> {
        let named = subject.client.iter().map(|name| self.find_client(name));
        let tests = subject.test.iter().map(|text| match &self.tests {
            Some(read) => read(text),
            None => Err(format!(
                "{} is no data type, so it takes no --test",
                self.name
            )),
        });
        let mut clients = named.chain(tests).collect::<Result<Vec<_>, _>>()?;
        if clients.is_empty() {
            clients.push(self.default.clone());
        }
        let resized = clients.into_iter().map(|c| resize(c, subject.threads));
        resized.collect()
    }

    /// A proof's client takes precedence, as proofs refer to it by this name.
    fn find_client(&self, name: &str) -> Result<Client, BadInput> {
        let mut clients = self.clients.iter().chain([&self.default]);
        let found = clients.find(|client| names_match(name, &client.name));
        found.cloned().ok_or_else(|| {
            let names: Vec<_> = self.every_client().map(|c| c.name.as_str()).collect();
            let (target, names) = (&self.name, names.join(", "));
            format!("{target} has no client {name:?}; use one of {names}")
        })
    }
}

/// Builds `client`, with another number of threads if it can have that many.
pub(super) fn resize(
    client: Client,
    threads: Option<usize>,
) -> Result<(Client, Program), BadInput> {
    let threads = threads.unwrap_or(client.layout.threads);
    let mut client = client.threads(threads);
    // A target's code is fixed when `vsyncer` is built, and making its proof audits it.
    client.audited = false;
    let program = client.program();
    if program.thread_count() != threads {
        let (name, actual) = (&client.name, counted(program.thread_count(), "thread"));
        return Err(format!(
            "client {name} has {actual}, and cannot have {threads}"
        ));
    }
    Ok((client, program))
}

pub(super) fn written_sites(
    files: impl IntoIterator<Item = &'static str>,
) -> Vec<(&'static str, Call)> {
    let mut sites = Vec::new();
    for path in files {
        if let Some(file) = SourceFile::open(path) {
            sites.extend(file.sites().map(|call| (path, call.clone())));
        }
    }
    sites
}

/// The embedded files that `path` stands for.
fn resolve(path: &str) -> Vec<&'static str> {
    let is_meant = |file: &&'static str| {
        let both = |file: &'static str| [file].into_iter().chain(file.strip_prefix("locks/src/"));
        let mut spellings = moved::paths_of(file).flat_map(both);
        spellings.any(|file| file == path || path.ends_with('/') && file.starts_with(path))
    };
    let files = EMBEDDED.iter().map(|file| file.0);
    let files: Vec<_> = files.filter(is_meant).collect();
    assert!(!files.is_empty(), "build.rs embeds no file {path}");
    files
}
