//! The proof artifact: what it holds, and how it is written and read.

use crate::command::Target;
use crate::source::EMBEDDED;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use std::sync::LazyLock;
use vsyncer_engine::{BugKind, Model};

const VERSION: u32 = 1;

/// What the engine checks in every execution of every client.
const PROPERTIES: [&str; 7] = [
    "no failed assertion",
    "no data race",
    "every await ends",
    "no lost wake-up or deadlock",
    "no use after free",
    "no use before initialisation",
    "none of these in the executions that load buffering adds",
];

/// Every proof hashes every source of the locks, the data types and the clients. A choice among
/// them would sooner or later miss a file that a client runs through.
static SOURCES: LazyLock<Vec<Source>> = LazyLock::new(|| {
    let hash = |&(file, text): &(&str, &str)| Source {
        file: file.to_owned(),
        sha256: crate::command::hexadecimal(&Sha256::digest(text)),
    };
    let sources = EMBEDDED.iter().filter(|(file, _)| file.ends_with(".rs"));
    sources.map(hash).collect()
});

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Proof {
    pub version: u32,
    pub target: String,
    pub model: Model,
    pub properties: Vec<String>,
    pub sources: Vec<Source>,
    pub clients: Vec<Run>,
    pub sites: Vec<SiteRecord>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    pub file: String,
    pub sha256: String,
}

/// A client that verified.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Run {
    pub name: String,
    pub threads: usize,
    pub executions: u64,
    pub symmetry: bool,
    pub slow: bool,
    pub settings: Vec<String>,
    pub tuning: BTreeMap<String, u32>,
    pub properties: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SiteRecord {
    /// As `--set` takes it.
    pub site: String,
    pub function: String,
    pub access: String,
    pub ordering: String,
    /// The smallest client that reaches it.
    pub reached_by: Option<String>,
    /// Each next weaker ordering, if the site is reached.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub weaker: Vec<Weaker>,
    /// Why it may be stronger than any client needs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kept: Option<String>,
    /// Why no client need reach it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unchecked: Option<String>,
}

/// What comes of weakening a site by one step. With no failure, this target does not need more.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Weaker {
    pub ordering: String,
    pub failure: Option<BugKind>,
    /// The smallest client that has the failure.
    pub client: Option<String>,
}

impl Proof {
    /// A proof of `target` as it was compiled, as yet with no client.
    pub fn blank(target: &Target) -> Self {
        Self {
            version: VERSION,
            target: target.name.clone(),
            model: Model::Rc20,
            properties: PROPERTIES.map(str::to_owned).to_vec(),
            sources: SOURCES.clone(),
            clients: Vec::new(),
            sites: Vec::new(),
        }
    }

    /// The files that it hashes differently from `current`, or that only one of them has.
    pub fn stale_files<'a>(&'a self, current: &'a Self) -> Vec<&'a str> {
        let all = self.sources.iter().chain(&current.sources);
        let stale =
            all.filter(|file| !self.sources.contains(file) || !current.sources.contains(file));
        let mut files: Vec<_> = stale.map(|source| source.file.as_str()).collect();
        files.sort_unstable();
        files.dedup();
        files
    }

    pub fn site(&self, label: &str, ordering: &str) -> Option<&SiteRecord> {
        let mut sites = self.sites.iter();
        sites.find(|record| record.site == label && record.ordering == ordering)
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Header {
            version: u32,
        }
        let malformed = |error| format!("it is not a proof: {error}");
        let text = text.trim_start_matches('\u{feff}');
        match serde_json::from_str(text).map_err(malformed)? {
            Header { version: VERSION } => serde_json::from_str(text).map_err(malformed),
            Header { version } => Err(format!(
                "it has format version {version}, and this vsyncer reads only version {VERSION}"
            )),
        }
    }

    /// JSON with one source, client or site a line, so that a diff shows what changed.
    pub fn to_text(&self) -> String {
        let fields = [
            ("version", compact(&self.version)),
            ("target", compact(&self.target)),
            ("model", compact(&self.model)),
            ("properties", compact(&self.properties)),
            ("sources", listed(&self.sources)),
            ("clients", listed(&self.clients)),
            ("sites", listed(&self.sites)),
        ];
        let fields = fields.map(|(name, value)| format!("  \"{name}\": {value}"));
        format!("{{\n{}\n}}\n", fields.join(",\n"))
    }
}

impl SiteRecord {
    pub fn weakened_to(&self, ordering: &str) -> Option<&Weaker> {
        self.weaker.iter().find(|weak| weak.ordering == ordering)
    }
}

fn compact(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("its maps have strings as keys")
}

fn listed(items: &[impl Serialize]) -> String {
    let lines = items.iter().map(|item| format!("\n    {}", compact(item)));
    format!("[{}\n  ]", Vec::from_iter(lines).join(","))
}
