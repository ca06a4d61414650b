//! Tables, numbers, JSON and messages.

use comfy_table::{CellAlignment, Table, presets};
use serde::Serialize;
use std::fmt::Display;
use std::io::{self, Write};

/// A line on standard error, which may be closed.
pub fn note(message: impl Display) {
    _ = writeln!(io::stderr(), "vsync: {message}");
}

/// Whether `error` says only that the reader of the output has gone.
pub fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe)
}

/// Prints the fields of `body` after the version of the format.
pub fn print_json(body: impl Serialize) -> io::Result<()> {
    #[derive(Serialize)]
    struct Versioned<T> {
        version: u32,
        #[serde(flatten)]
        body: T,
    }
    writeln!(
        io::stdout(),
        "{}",
        serde_json::to_string_pretty(&Versioned { version: 1, body })?
    )
}

/// Escapes what a terminal would act on. Names and messages come from other programs.
pub fn printable(text: &str) -> String {
    let escape = |c: char| {
        if c.is_control() {
            c.escape_default().to_string()
        } else {
            c.into()
        }
    };
    text.chars().map(escape).collect()
}

/// Quotes `word` for a POSIX shell, if it needs it.
pub fn quoted(word: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "+,-./:=@_".contains(c);
    if !word.is_empty() && word.chars().all(plain) {
        return word.into();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

/// At least three significant digits.
pub fn number(value: f64) -> String {
    let decimals = if value == 0.0 {
        0.0
    } else {
        2.0 - value.abs().log10().floor()
    };
    format!("{value:.*}", decimals.clamp(0.0, 12.0) as usize)
}

pub fn duration(nanoseconds: u64) -> String {
    let units = [(1e9, "s"), (1e6, "ms"), (1e3, "us")];
    match units
        .into_iter()
        .find(|&(size, _)| nanoseconds as f64 >= size)
    {
        Some((size, unit)) => format!("{} {unit}", number(nanoseconds as f64 / size)),
        None => format!("{nanoseconds} ns"),
    }
}

/// "1 wait", "2 waits".
pub fn counted(count: u64, noun: &str) -> String {
    let ending = match count {
        1 => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{count} {noun}{ending}")
}

/// Lines up `rows` under `headings`. A heading that starts with `>` is of a right-aligned column.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    table.set_header(headings.map(|heading| heading.trim_start_matches('>')));
    table.add_rows(rows.map(|row| row.map(|cell| printable(&cell))));
    for (column, heading) in table.column_iter_mut().zip(headings) {
        column.set_padding((0, 2));
        if heading.starts_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt() + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_keep_three_digits() {
        let shown = [0, 999, 1_500, 12_340_000, 1_234_000_000_000].map(duration);
        assert_eq!(shown, ["0 ns", "999 ns", "1.50 us", "12.3 ms", "1234 s"]);
    }

    #[test]
    fn foreign_text_stays_text() {
        assert_eq!(
            table(["A"], [["\x1b[2J\n".into()]].into_iter()),
            "A\n\\u{1b}[2J\\n\n"
        );
        assert_eq!(
            ["a-1", "", "it's $x"].map(quoted),
            ["a-1", "''", r"'it'\''s $x'"]
        );
    }
}
