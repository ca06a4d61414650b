//! pprof's format: a gzipped protocol buffer. The messages have only the fields that are needed.

use super::Graph;
use crate::profile::classes::Class;
use crate::profile::recording::Recording;
use crate::profile::symbols::{Frame, Symbols};
use flate2::{Compression, write::GzEncoder};
use prost::Message;
use std::collections::HashMap;
use std::io::{self, Write};

/// Each graph is one of the sample types, after the count of waits.
const GRAPHS: [(Graph, &str); 3] = [
    (Graph::Holders, "holders"),
    (Graph::Waiters, "waiters"),
    (Graph::Other, "other"),
];

/// Text is an index into `strings`, and ids count from one.
#[derive(Message)]
struct Profile {
    #[prost(message, repeated, tag = 1)]
    sample_types: Vec<ValueType>,
    #[prost(message, repeated, tag = 2)]
    samples: Vec<Sample>,
    #[prost(message, repeated, tag = 4)]
    locations: Vec<Location>,
    #[prost(message, repeated, tag = 5)]
    functions: Vec<Function>,
    #[prost(string, repeated, tag = 6)]
    strings: Vec<String>,
    #[prost(int64, tag = 10)]
    duration: i64,
    #[prost(int64, tag = 14)]
    default_sample_type: i64,
}

#[derive(Message)]
struct ValueType {
    #[prost(int64, tag = 1)]
    name: i64,
    #[prost(int64, tag = 2)]
    unit: i64,
}

#[derive(Message)]
struct Sample {
    #[prost(uint64, repeated, tag = 1)]
    locations: Vec<u64>,
    #[prost(int64, repeated, tag = 2)]
    values: Vec<i64>,
    #[prost(message, repeated, tag = 3)]
    labels: Vec<Label>,
}

#[derive(Message)]
struct Label {
    #[prost(int64, tag = 1)]
    key: i64,
    #[prost(int64, tag = 2)]
    text: i64,
}

#[derive(Message)]
struct Location {
    #[prost(uint64, tag = 1)]
    id: u64,
    #[prost(message, repeated, tag = 4)]
    lines: Vec<Line>,
}

#[derive(Message)]
struct Line {
    #[prost(uint64, tag = 1)]
    function: u64,
    #[prost(int64, tag = 2)]
    line: i64,
}

#[derive(Message)]
struct Function {
    #[prost(uint64, tag = 1)]
    id: u64,
    #[prost(int64, tag = 2)]
    name: i64,
    #[prost(int64, tag = 4)]
    file: i64,
}

#[derive(Default)]
struct Builder {
    profile: Profile,
    strings: HashMap<String, i64>,
    functions: HashMap<(i64, i64), u64>,
    locations: HashMap<(u64, i64), u64>,
}

impl Builder {
    fn string(&mut self, text: &str) -> i64 {
        *self.strings.entry(text.into()).or_insert_with(|| {
            self.profile.strings.push(text.into());
            self.profile.strings.len() as i64 - 1
        })
    }

    fn location(&mut self, frame: &Frame) -> u64 {
        let name = self.string(&frame.name());
        let file = self.string(frame.file.as_deref().unwrap_or_default());
        let function = *self.functions.entry((name, file)).or_insert_with(|| {
            let id = self.profile.functions.len() as u64 + 1;
            self.profile.functions.push(Function { id, name, file });
            id
        });
        let line = frame.line.unwrap_or(0).into();
        *self.locations.entry((function, line)).or_insert_with(|| {
            let id = self.profile.locations.len() as u64 + 1;
            let lines = vec![Line { function, line }];
            self.profile.locations.push(Location { id, lines });
            id
        })
    }

    fn add_sample_type(&mut self, name: &str, unit: &str) -> i64 {
        let (name, unit) = (self.string(name), self.string(unit));
        self.profile.sample_types.push(ValueType { name, unit });
        name
    }

    fn add_class(&mut self, class: &Class, symbols: &mut Symbols) {
        let (key, text) = (self.string("lock"), self.string(&class.name()));
        for ((graph, _), column) in GRAPHS.into_iter().zip(1..) {
            for (stack, count, time) in graph.samples(class) {
                let mut values = vec![0; 1 + GRAPHS.len()];
                values[column] = signed(time);
                if graph == Graph::Waiters {
                    values[0] = signed(count);
                }
                // pprof ranks by the innermost function, which must not be a wrapper.
                let stack = symbols.stack(stack);
                let frames = stack.frames[stack.wrappers..].iter();
                let locations = frames.map(|frame| self.location(frame)).collect();
                self.profile.samples.push(Sample {
                    locations,
                    values,
                    labels: vec![Label { key, text }],
                });
            }
        }
    }
}

fn signed(value: u64) -> i64 {
    value.try_into().unwrap_or(i64::MAX)
}

pub(super) fn encode(
    recording: &Recording,
    classes: &[Class],
    default: Graph,
    symbols: &mut Symbols,
) -> io::Result<Vec<u8>> {
    let mut builder = Builder::default();
    builder.string("");
    builder.profile.duration = signed(recording.duration);
    builder.add_sample_type("waits", "count");
    for (graph, name) in GRAPHS {
        let name = builder.add_sample_type(name, "nanoseconds");
        if graph == default {
            builder.profile.default_sample_type = name;
        }
    }
    for class in classes {
        builder.add_class(class, symbols);
    }
    let mut zipped = GzEncoder::new(Vec::new(), Compression::default());
    zipped.write_all(&builder.profile.encode_to_vec())?;
    zipped.finish()
}
