//! A memory model, with the dialect that goes with it.

use crate::candidates::{self, paths::Settings};
use crate::cat::{File, Library, Program};
use crate::error::{Error, Position, Result};
use crate::limits::{Deadline, with_large_stack};
use crate::parser::{Macros, Test};
use crate::report::Report;
use crate::source::Source;
use crate::tokens::check_nesting;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The names that [`Model::built_in`] knows.
pub(crate) const NAMES: [&str; 6] = ["rc20", "rc11", "tso", "sc", "lkmm", "imm"];

/// The files of a model written in cat. Those named singly override those of `conf`.
#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args)]
#[non_exhaustive]
pub struct ModelFiles {
    /// A herd7 configuration file that names the model's files, such as linux-kernel.cfg
    #[arg(long, value_name = "FILE")]
    pub conf: Option<PathBuf>,
    /// A model written in cat
    #[arg(long, value_name = "FILE")]
    pub cat: Option<PathBuf>,
    /// The bell file that declares the model's tags
    #[arg(long, value_name = "FILE")]
    pub bell: Option<PathBuf>,
    /// The macro file that defines the tests' functions
    #[arg(long, value_name = "FILE")]
    pub macros: Option<PathBuf>,
    /// A directory in which to look for the model's files
    #[arg(short = 'I', long, value_name = "DIR")]
    pub include: Vec<PathBuf>,
    /// A name that the model's `if "NAME"` finds true
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub variant: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Dialect {
    C11,
    Kernel,
}

enum Backend {
    Engine(vsyncer_engine::Model),
    Cat(Program),
}

/// Runs litmus tests under one memory model.
pub struct Model {
    backend: Backend,
    macros: Macros,
    variants: Vec<String>,
    /// For a built-in model, the only dialect that it gives a meaning to.
    dialect: Option<Dialect>,
    unroll: u32,
    timeout: Option<Duration>,
}

impl Model {
    pub(crate) const DEFAULT_UNROLL: u32 = 2;

    /// `rc20`, `rc11`, `tso` and `sc` run on the checker's engine. `lkmm` and `imm` are cat files.
    pub fn built_in(name: &str) -> Result<Self> {
        let mut parts = Parts::default();
        let mut model = if let Some(conf) = File::built_in(&format!("{name}.cfg")) {
            parts.configure(&conf, 0)?;
            with_large_stack(|| parts.compile())?
        } else {
            let known = NAMES.join(", ");
            let unknown = |_| Error::Input(format!("unknown model {name:?}: choose from {known}"));
            parts.into_model(Backend::Engine(name.parse().map_err(unknown)?))?
        };
        model.dialect = Some(match name {
            "lkmm" => Dialect::Kernel,
            _ => Dialect::C11,
        });
        Ok(model)
    }

    /// Reads a model written in cat.
    pub fn load(files: &ModelFiles) -> Result<Self> {
        let mut parts = Parts::default();
        parts.library.directories.clone_from(&files.include);
        let find = |parts: &Parts, name: &Option<PathBuf>| {
            let name = name.as_ref()?;
            let found = parts.library.find(name, None);
            Some(found.unwrap_or_else(|| File::Disk(name.clone())))
        };
        with_large_stack(|| {
            if let Some(conf) = find(&parts, &files.conf) {
                parts.configure(&conf, 0)?;
            }
            parts.cat = find(&parts, &files.cat).or(parts.cat.take());
            parts.bell = find(&parts, &files.bell).or(parts.bell.take());
            parts.macros = find(&parts, &files.macros).or(parts.macros.take());
            parts.variants.extend_from_slice(&files.variant);
            parts.compile()
        })
    }

    /// How many times the body of a loop may run.
    pub fn unroll(mut self, rounds: u32) -> Self {
        self.unroll = rounds;
        self
    }

    /// How long one test may take.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.timeout = Some(limit);
        self
    }

    pub fn run_file(&self, path: impl AsRef<Path>) -> Result<Report> {
        self.run_source(&Source::read(path.as_ref())?)
    }

    /// Runs the test in `text`. Errors call it `name`.
    pub fn run(&self, name: &str, text: &str) -> Result<Report> {
        self.run_source(&Source::new(name, text)?)
    }

    fn run_source(&self, source: &Source) -> Result<Report> {
        let has_variant = |name| self.variants.iter().any(|variant| variant == name);
        with_large_stack(|| {
            let test = Test::parse(source, &self.macros, has_variant("lkmmv2"))?;
            self.check_dialect(&test)?;
            match &self.backend {
                Backend::Engine(model) => {
                    crate::engine::run(test, *model, self.unroll, self.timeout)
                }
                Backend::Cat(program) => {
                    let settings = Settings {
                        unroll: self.unroll,
                        split_updates: has_variant("normw"),
                        deadline: Deadline::after(self.timeout),
                    };
                    candidates::run(&test, program, &settings)
                }
            }
        })
    }

    fn check_dialect(&self, test: &Test) -> Result<()> {
        match (self.dialect, &test.first_c11, &test.first_kernel) {
            (Some(Dialect::C11), _, Some(at)) => Err(at.error(
                "a Linux kernel primitive needs a kernel model: --model lkmm, or --conf FILE",
            )),
            (Some(Dialect::Kernel), Some(at), _) => {
                Err(at.error("a C11 atomic has no meaning in the kernel's model"))
            }
            _ => Ok(()),
        }
    }
}

#[derive(Default)]
struct Parts {
    library: Library,
    cat: Option<File>,
    bell: Option<File>,
    macros: Option<File>,
    variants: Vec<String>,
    configurations: Vec<File>,
}

/// Settings of herd7 that concern only its drawings, messages or speed.
const COSMETIC: &str = "arrowsize badexecs badflag brackets classes condensed doshow dotcom \
    dotheader dotmode edgeattr edgemerge extrachars finaldotpos fontname fontsize graph hexa \
    initdotpos labelbox labelinit margin mono movelabel noid oneinit optace pad penwidth quiet \
    relabel scale shift shortlegend show showevents showfinalrf showinitrf showinitwrites showkind \
    showlegend showobserved showpo showraw showthread splines squished suffix symetric symmetric \
    texmacros threadposy tikz unshow verbose view withbox xscale yscale";

impl Parts {
    /// Reads lines of a key and a value.
    fn configure(&mut self, conf: &File, depth: usize) -> Result<()> {
        self.configurations.push(conf.clone());
        let source = conf.read()?;
        let mut scanner = source.scanner();
        loop {
            scanner.skip_blanks(|_| true)?;
            let at = scanner.at.clone();
            let key = scanner.take_while(|c| !c.is_whitespace());
            let value = scanner.rest_of_line().trim();
            let file = || self.named(value, conf, &at);
            match key {
                "" => return Ok(()),
                "model" | "cat" => self.cat = Some(file()?),
                "bell" => self.bell = Some(file()?),
                "macros" => self.macros = Some(file()?),
                "variant" => {
                    let names = value.split(',').map(|name| name.trim().into());
                    self.variants.extend(names);
                }
                "conf" => {
                    let inner = file()?;
                    check_nesting(depth + 1, &at)?;
                    if self.configurations.iter().any(|read| read.is(&inner)) {
                        return Err(at.error(format!("{value:?} is read twice")));
                    }
                    self.configure(&inner, depth + 1)?;
                }
                _ if key.starts_with('#') || COSMETIC.split(' ').any(|known| known == key) => {}
                _ => return Err(at.error(format!("the setting `{key:.60}` is not supported"))),
            }
        }
    }

    fn named(&self, name: &str, conf: &File, at: &Position) -> Result<File> {
        let file = self.library.find(name, Some(conf));
        let file = file.filter(|_| !name.is_empty());
        file.ok_or_else(|| at.error(format!("cannot find the file {name:?}")))
    }

    fn compile(mut self) -> Result<Model> {
        let Some(cat) = self.cat.take() else {
            let message = "no model: give --cat FILE, or a --conf FILE with a line `model FILE`";
            return Err(Error::Input(message.into()));
        };
        // The built-in bell file describes the built-in macros, and no others.
        let default_bell = File::built_in("lkmm.bell").filter(|_| self.macros.is_none());
        let files = self.bell.take().or(default_bell).into_iter().chain([cat]);
        let program = Program::new(files.collect(), &self.library, &self.variants)?;
        self.into_model(Backend::Cat(program))
    }

    fn into_model(self, backend: Backend) -> Result<Model> {
        let macros = self.macros.or_else(|| File::built_in("lkmm.def"));
        Ok(Model {
            backend,
            macros: Macros::parse(&macros.expect("lkmm.def is built in").read()?)?,
            variants: self.variants,
            dialect: None,
            unroll: Model::DEFAULT_UNROLL,
            timeout: None,
        })
    }
}
