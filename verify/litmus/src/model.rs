//! A memory model, with the dialect that goes with it.

use crate::cat::{File, Options, Program};
use crate::configuration::{Configuration, ModelFiles};
use crate::error::{Error, Result};
use crate::limits::{COUNTING_BUDGETS, Deadline, with_large_stack};
use crate::parser::{Header, Macros, Semantics, Test};
use crate::report::Report;
use crate::settings::{Settings, Speedcheck};
use crate::source::Source;
use crate::{candidates, engine};
use std::path::Path;
use std::time::Duration;

/// The names that [`Model::built_in`] knows.
pub(crate) const NAMES: [&str; 6] = ["rc20", "rc11", "tso", "sc", "lkmm", "imm"];

/// The variants that change a test's events, and so need no mention in the model.
const EVENT_VARIANTS: [&str; 4] = ["normw", "lkmmv1", "lkmmv2", "lkmmlatest"];

/// Runs litmus tests under one memory model.
pub struct Model {
    configuration: Configuration,
    program: Program,
    macros: Macros,
    /// The same model on the checker's engine, which is faster where it can run a test.
    engine: Option<vsyncer_engine::Model>,
}

impl Model {
    const DEFAULT_UNROLL: u32 = 2;

    /// `rc20`, `rc11`, `tso` and `sc` are the checker's own models. `lkmm` and `imm` are cat files.
    pub fn built_in(name: &str) -> Result<Self> {
        Self::built_in_with(name, Configuration::default(), &ModelFiles::default())
    }

    /// Reads a model written in cat.
    pub fn load(files: &ModelFiles) -> Result<Self> {
        Self::load_with(Configuration::default(), files)
    }

    pub(crate) fn load_with(mut configuration: Configuration, files: &ModelFiles) -> Result<Self> {
        with_large_stack(|| {
            configuration.add(files)?;
            let macros = configuration.macros.clone();
            let macros = macros.or_else(|| File::built_in("lkmm.def"));
            Ok(Self {
                program: compile(&configuration, &configuration.options)?,
                macros: Macros::parse(&macros.expect("lkmm.def is built in").read()?)?,
                configuration,
                engine: None,
            })
        })
    }

    /// A built-in model, changed by `files`.
    pub(crate) fn built_in_with(
        name: &str,
        mut configuration: Configuration,
        files: &ModelFiles,
    ) -> Result<Self> {
        if let Some(conf) = File::built_in(&format!("{name}.cfg")) {
            configuration.read(&conf, 0)?;
            return Self::load_with(configuration, files);
        }
        let known = NAMES.join(", ");
        let unknown = |_| Error::Input(format!("unknown model {name:?}: choose from {known}"));
        let engine: vsyncer_engine::Model = name.parse().map_err(unknown)?;
        configuration.cat = match engine.name() {
            "rc20" => {
                configuration.options.variants.push("rc20".into());
                File::built_in("rc11.cat")
            }
            name => File::built_in(&format!("{name}.cat")),
        };
        Ok(Self {
            engine: Some(engine),
            ..Self::load_with(configuration, files)?
        })
    }

    /// How many times the body of a loop may run.
    pub fn unroll(mut self, rounds: u32) -> Self {
        self.configuration.unroll = Some(rounds);
        self
    }

    /// How long one test may take.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.configuration.timeout = Some(limit);
        self
    }

    /// How much of a test to explore. By default, every execution is counted.
    pub fn speedcheck(mut self, choice: Speedcheck) -> Self {
        self.configuration.speedcheck = Some(choice);
        self
    }

    /// Whether reports show numbers in hexadecimal.
    pub fn hexadecimal(mut self, choice: bool) -> Self {
        self.configuration.hexadecimal = choice;
        self
    }

    pub fn run_file(&self, path: impl AsRef<Path>) -> Result<Report> {
        Ok(self.run_source(&Source::read(path.as_ref())?)?.0)
    }

    /// Runs the test in `text`. Errors call it `name`.
    pub fn run(&self, name: &str, text: &str) -> Result<Report> {
        Ok(self.run_source(&Source::new(name, text)?)?.0)
    }

    /// Returns the test's hash too.
    pub(crate) fn run_source(&self, source: &Source) -> Result<(Report, String)> {
        with_large_stack(|| {
            let (configuration, mut scanner) = (&self.configuration, source.scanner());
            let header = Header::parse(&mut scanner)?;
            let mut options = configuration.options.clone();
            options.variants.extend_from_slice(&header.variants);
            let program = match header.variants.is_empty() {
                true => &self.program,
                false => &compile(configuration, &options)?,
            };
            let semantics = Semantics {
                verbatim_tags: options.has_variant("lkmmv2") || options.has_variant("lkmmlatest"),
                mutex_events: program.vocabulary.mutexes,
            };
            let test = Test::parse(&header, scanner, &self.macros, semantics)?;
            self.check_dialect(&test, program)?;
            let unroll = header.unroll.or(configuration.unroll);
            let settings = Settings {
                unroll: unroll.unwrap_or(Self::DEFAULT_UNROLL),
                split_updates: options.has_variant("normw"),
                speedcheck: configuration.speedcheck.unwrap_or(Speedcheck::False),
                hexadecimal: configuration.hexadecimal,
                deadline: Deadline::after(configuration.timeout),
            };
            let mut report = match self.engine_for(&test, &options) {
                Some(engine) => run_on_either(&test, engine, program, &settings)?,
                None => candidates::run(&test, program, &settings)?,
            };
            report.warnings.extend(program.warnings.iter().cloned());
            report.warnings.extend(unused_variants(&options, program));
            Ok((report, test.hash))
        })
    }

    /// The engine knows nothing of variants and skipped checks.
    fn engine_for(&self, test: &Test, options: &Options) -> Option<vsyncer_engine::Model> {
        let is_rc20 = |model: &vsyncer_engine::Model| model.name() == "rc20";
        self.engine.filter(|model| {
            options.variants.len() == usize::from(is_rc20(model))
                && options.skipped_checks.is_empty()
                && engine::can_run(test)
        })
    }

    /// A model that tells only tags apart would take C11's atomics for plain accesses, and one that
    /// tells only memory orders apart would do so with the kernel's primitives.
    fn check_dialect(&self, test: &Test, program: &Program) -> Result<()> {
        let vocabulary = &program.vocabulary;
        let knows_tags = !vocabulary.tags.is_empty();
        let is_c11 = self.engine.is_some() || vocabulary.memory_orders && !knows_tags;
        match (&test.first_c11, &test.first_kernel) {
            (_, Some(at)) if is_c11 => Err(at.error(
                "a Linux kernel primitive needs a kernel model, and this one is for C11: use \
                 --model lkmm, or --conf linux-kernel.cfg",
            )),
            (Some(at), _) if knows_tags && !vocabulary.memory_orders => Err(at.error(
                "a C11 atomic has no meaning in the kernel's model, or any that uses tags and no \
                 memory orders: use a C11 model, such as --model rc11",
            )),
            _ => Ok(()),
        }
    }
}

fn compile(configuration: &Configuration, options: &Options) -> Result<Program> {
    // The built-in bell file describes the built-in macros, and no others.
    let default_bell = File::built_in("lkmm.bell").filter(|_| configuration.macros.is_none());
    let bell = configuration.bell.clone().or(default_bell);
    Program::new(bell, configuration.model()?, options)
}

/// The engine counts executions faster than cat does, but only the search in cat can skip them.
fn run_on_either(
    test: &Test,
    model: vsyncer_engine::Model,
    program: &Program,
    settings: &Settings,
) -> Result<Report> {
    let count_all = || {
        let report = engine::run(test, model, settings, u64::MAX)?;
        Ok(report.expect("the budget is endless"))
    };
    match settings.speedcheck {
        Speedcheck::False => return count_all(),
        Speedcheck::Auto => {
            if let Some(report) = engine::run(test, model, settings, COUNTING_BUDGETS[1])? {
                return Ok(report);
            }
        }
        _ => {}
    }
    // The engine has no limit on paths, and it repeats any error that is the test's own.
    match candidates::run(test, program, settings) {
        Err(Error::Input(_)) => count_all(),
        outcome => outcome,
    }
}

fn unused_variants(options: &Options, program: &Program) -> Vec<String> {
    let names = options
        .variants
        .iter()
        .map(|name| name.to_ascii_lowercase());
    let unused = names.filter(|name| {
        !name.is_empty() && !EVENT_VARIANTS.contains(&&**name) && !program.variants.contains(name)
    });
    Vec::from_iter(unused.map(|name| format!("the variant `{name}` has no effect on this model")))
}
