//! Turns places into function names, variable names and source lines.

mod debug_file;
mod fields;
mod image;
mod wrappers;

use super::recording::{Module, Stack};
use fields::{FieldPath, Query};
use image::Image;
use serde::{Serialize, Serializer};
use std::collections::HashMap;
use std::path::Path;
use std::rc::Rc;
use vsync_profile_format::Place;
use wrappers::is_wrapper;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Frame {
    pub function: Option<String>,
    pub library: Option<String>,
    /// Of the call instruction, in the library's file.
    pub offset: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
}

impl Frame {
    /// Equal for the copies that the compiler made of one source line.
    pub fn position(&self) -> Self {
        Self {
            offset: self.offset.clone().filter(|_| self.line.is_none()),
            ..self.clone()
        }
    }

    /// The function, or else `library+0x1234`.
    pub fn name(&self) -> String {
        match (&self.function, &self.library, &self.offset) {
            (Some(function), ..) => function.clone(),
            (None, Some(library), Some(offset)) => format!("{}+{offset}", file_name(library)),
            (None, None, Some(offset)) => format!("?+{offset}"),
            _ => "?".into(),
        }
    }

    /// Whether it belongs to the C or C++ library rather than to the program.
    fn is_runtime(&self) -> bool {
        let library = self.library.as_deref().map(file_name);
        matches!(library, Some("libc.so.6" | "libstdc++.so.6"))
            || self
                .file
                .as_ref()
                .is_some_and(|it| it.contains("/include/c++/"))
            || self.function.as_deref() == Some("_start")
    }
}

pub fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Leaves out the functions that start every thread, unless there is nothing else.
pub fn without_thread_start(frames: &[Frame]) -> &[Frame] {
    let outermost = frames.iter().rposition(|frame| !frame.is_runtime());
    outermost.map_or(frames, |outermost| &frames[..=outermost])
}

pub struct NamedStack {
    /// Innermost first, with the functions that were inlined.
    pub frames: Vec<Frame>,
    /// How many of the first frames only wrap the lock.
    pub wrappers: usize,
}

impl NamedStack {
    fn new(frames: Vec<Frame>) -> Self {
        let is_named_wrapper = |frame: &Frame| frame.function.as_deref().is_some_and(is_wrapper);
        // A wrapper in a stripped library may call a nameless one.
        let wraps = |index: usize| {
            let (frame, caller) = (&frames[index], frames.get(index + 1));
            is_named_wrapper(frame)
                || frame.function.is_none()
                    && caller.is_some_and(|it| it.library == frame.library && is_named_wrapper(it))
        };
        let wrappers = (0..frames.len()).find(|&index| !wraps(index)).unwrap_or(0);
        Self { frames, wrappers }
    }

    /// The function that wanted the lock.
    pub fn site(&self) -> Option<&Frame> {
        self.frames.get(self.wrappers)
    }

    /// The site's callers, without those that start every thread.
    pub fn callers(&self) -> impl Iterator<Item = &Frame> {
        let frames = without_thread_start(&self.frames);
        frames.iter().skip(self.wrappers + 1)
    }

    /// What tells the site from others. One without a name may be a wrapper, so its caller counts.
    pub fn position(&self) -> Vec<Frame> {
        let is_named = self.site().is_some_and(|site| site.function.is_some());
        let frames = self.frames[self.wrappers..].iter().map(Frame::position);
        frames.take(if is_named { 1 } else { 2 }).collect()
    }
}

impl Serialize for NamedStack {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.frames.serialize(serializer)
    }
}

/// A static lock, and the variable that it is or is part of.
pub struct Variable {
    /// As in `table.buckets[3].lock`, or `table+0x78` without debug information.
    pub name: String,
    /// As in `table.buckets[*].lock`.
    pub pattern: Option<String>,
    pub symbol: String,
    pub start: Place,
}

pub struct Symbols<'a> {
    modules: &'a [Module],
    root: &'a Path,
    images: HashMap<usize, Option<Image>>,
    frames: HashMap<Place, Vec<Frame>>,
    stacks: HashMap<Stack, Rc<NamedStack>>,
    fields: HashMap<(usize, Query), FieldPath>,
    pub warnings: Vec<String>,
}

impl<'a> Symbols<'a> {
    pub fn new(modules: &'a [Module], root: &'a Path) -> Self {
        Self {
            modules,
            root,
            images: HashMap::new(),
            frames: HashMap::new(),
            stacks: HashMap::new(),
            fields: HashMap::new(),
            warnings: Vec::new(),
        }
    }

    pub fn path(&self, module: usize) -> String {
        self.modules[module].path.to_string_lossy().into()
    }

    /// As in `library+0x1234`.
    pub fn offset(&self, place: Place) -> String {
        self.bare_frame(place.module, place.address).name()
    }

    fn bare_frame(&self, module: Option<usize>, address: u64) -> Frame {
        Frame {
            library: module.map(|module| self.path(module)),
            offset: Some(format!("{address:#x}")),
            ..Frame::default()
        }
    }

    fn image(&mut self, index: usize) -> Option<&Image> {
        let module = &self.modules[index];
        let warn = |error| {
            self.warnings
                .push(format!("no names for {:?}: {error}", module.path))
        };
        let open = || Image::open(module, self.root).map_err(warn).ok();
        self.images.entry(index).or_insert_with(open).as_ref()
    }

    /// Finds the fields that these static locks are, each given with its size. They are looked up
    /// together because it takes a pass over all of a module's debug information.
    pub fn find_fields(&mut self, locks: impl Iterator<Item = (Place, u64)>) {
        let mut queries = HashMap::<usize, Vec<Query>>::new();
        for (place, size) in locks {
            if let Some(module) = place.module
                && let Some(symbol) = self.image(module).and_then(|it| it.symbol(place.address))
                && symbol.size > size
            {
                let query = query(place, symbol.start, size);
                queries.entry(module).or_default().push(query);
            }
        }
        for (module, queries) in queries {
            let found = self.image(module).and_then(|image| image.fields(&queries));
            let found = found.into_iter().flatten();
            (self.fields).extend(found.map(|(query, path)| ((module, query), path)));
        }
    }

    pub fn variable(&mut self, place: Place, size: u64) -> Option<Variable> {
        let module = place.module?;
        let symbol = self.image(module)?.symbol(place.address)?;
        let query = query(place, symbol.start, size);
        let path = self.fields.get(&(module, query));
        Some(Variable {
            name: match (path, query.offset) {
                (Some(path), _) => format!("{}{}", symbol.name, path.exact),
                (None, 0) => symbol.name.clone(),
                (None, offset) => format!("{}+{offset:#x}", symbol.name),
            },
            pattern: path.map(|path| format!("{}{}", symbol.name, path.pattern)),
            symbol: symbol.name,
            start: Place {
                module: place.module,
                address: symbol.start,
            },
        })
    }

    pub fn stack(&mut self, stack: &Stack) -> Rc<NamedStack> {
        if let Some(named) = self.stacks.get(stack) {
            return Rc::clone(named);
        }
        let frames = stack.iter().flat_map(|&place| self.frames(place)).collect();
        let named = Rc::new(NamedStack::new(frames));
        self.stacks.insert(stack.clone(), Rc::clone(&named));
        named
    }

    /// The function that returns to `place`, after any that were inlined there.
    fn frames(&mut self, place: Place) -> Vec<Frame> {
        if let Some(frames) = self.frames.get(&place) {
            return frames.clone();
        }
        let call = place.address.saturating_sub(1);
        let bare = self.bare_frame(place.module, call);
        let frames = match place.module.and_then(|module| self.image(module)) {
            Some(image) => image.frames(call, bare),
            None => vec![bare],
        };
        self.frames.insert(place, frames.clone());
        frames
    }
}

fn query(lock: Place, variable: u64, size: u64) -> Query {
    Query {
        address: variable,
        offset: lock.address - variable,
        size,
    }
}
