//! The data types of the CheckFence paper (PLDI 2007), with its tests and three of its bugs.

use vsync_locks::MutexKind;
use vsync_locks::table::bare;
use vsyncer::Checked;
use vsyncer::clients::Client;
use vsyncer::command::Target;
use vsyncer::datatypes::{DataType, examples};

/// The smallest of our locks, and the one most like the paper's.
type Lock = bare::Cas<Checked>;

const QUEUE_TESTS: &[&str] = &["T0", "Tpc2", "Tpc3", "Ti2", "Ti3", "T1", "T53"];

/// The paper's tests have two keys. The others here have more, and need stronger orderings.
const SET_TESTS: &[&str] = &[
    "Sac",
    "Sar",
    "Saa",
    "Sacr",
    "Sarr",
    "Saacr",
    "Sacr2",
    "Saaarr",
    "a1 ( a0 c2 | a2 c0 )",
    "a0 a2 a3 a5 ( a1 c4 | a4 c1 )",
    "a0 a1 a2 ( r0 c2 | r2 c0 )",
    "a0 a1 a2 ( r0 c2 | r2 c0 | c1 )",
    "a0 a2 ( r2 | r4 | a4 r1 )",
    "a1 a3 ( a4 | a1 r2 | r1 r3 )",
];

const DEQUE_TESTS: &[&str] = &[
    "D0",
    "Da",
    "Db",
    "al0 ( al1 | rr | rr ar2 )",
    "ar0 ar1 ( rr | rr | rl rl )",
    "ar0 ar1 ( rr | rl ar2 rl | rr )",
];

pub fn targets() -> Vec<Target> {
    let lock = Vec::from_iter(MutexKind::Cas.info().sources());
    vec![
        Example::new("ms2", examples::ms2::<Lock>())
            .proof("Michael and Scott's two-lock queue", "Ti2", QUEUE_TESTS)
            .uses(&lock),
        Example::new("msn", examples::msn()).proof(
            "Michael and Scott's non-blocking queue",
            "Ti2",
            QUEUE_TESTS,
        ),
        Example::new("lazylist", examples::lazylist::<Lock>())
            .proof(
                "a list-based set with a lock in each node",
                "Sacr",
                SET_TESTS,
            )
            .uses(&lock),
        Example::new("harris", examples::harris()).proof(
            "Harris's non-blocking set",
            "Sacr",
            SET_TESTS,
        ),
        Example::new("snark", examples::snark()).proof(
            "the Snark deque, with its later corrections",
            "Db",
            DEQUE_TESTS,
        ),
        Example::new("snark", examples::published_snark()).target(
            "bug-snark",
            "Snark as published: a pop finds it empty though it never was",
            "D0",
        ),
        Example::new("lazylist", examples::published_lazylist::<Lock>()).target(
            "bug-lazylist-marked",
            "lazylist as published: `add` leaves `marked` uninitialised",
            "Sac",
        ),
        Example::new("msn", examples::msn())
            .target(
                "bug-msn-unfenced",
                "msn with no barriers: a node is seen before its contents",
                "T0",
            )
            .unfenced(),
    ]
}

struct Example<T> {
    /// The name of its file.
    module: &'static str,
    data_type: DataType<T>,
}

impl<T: Send + Sync + 'static> Example<T> {
    fn new(module: &'static str, data_type: DataType<T>) -> Self {
        Self { module, data_type }
    }

    fn client(&self, test: &str) -> Result<Client, String> {
        let threads = self
            .data_type
            .threads(test)
            .map_err(|error| error.to_string())?;
        let name = Vec::from_iter(test.split_whitespace()).join(" ");
        let (data_type, test) = (self.data_type.clone(), test.to_owned());
        let program = move |_| {
            data_type
                .program(&test)
                .expect("it parses, and has a reference")
        };
        Ok(
            Client::new(name, threads, program)
                .proves("every result is that of a serial execution"),
        )
    }

    fn known_client(&self, test: &str) -> Client {
        self.client(test).expect("a valid test")
    }

    fn target(self, name: &str, summary: &str, default: &str) -> Target {
        let harness = [
            "check",
            "data_type",
            "notation",
            "reply",
            "serial",
            "standard",
            "examples/mod",
            "examples/link",
        ];
        let paths = harness.map(|module| format!("verify/datatypes/src/{module}.rs"));
        Target::new(name, summary, self.known_client(default))
            .sources(&[&format!("verify/datatypes/src/examples/{}.rs", self.module)])
            .uses(&paths.each_ref().map(String::as_str))
            .tests(move |test| self.client(test))
    }

    fn proof(self, summary: &str, default: &str, tests: &[&str]) -> Target {
        let clients = Vec::from_iter(tests.iter().map(|test| self.known_client(test)));
        let name = self.module;
        self.target(name, summary, default).clients(clients)
    }
}
