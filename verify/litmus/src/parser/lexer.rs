//! Tokens of litmus tests and macro files.

use crate::error::Result;
use crate::source::Scanner;
use crate::tokens::{Token, Tokens};

const SYMBOLS: &[&str] = &[
    "<<=", ">>=", "/\\", "\\/", "==", "!=", "<>", "<=", ">=", "=>", "&&", "||", "<<", ">>", "++",
    "--", "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "->", "(", ")", "{", "}", "[", "]", ";",
    ",", ":", "?", "=", "<", ">", "+", "-", "*", "/", "%", "&", "|", "^", "~", "!", ".",
];

pub fn is_word_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

/// Reads the rest of the file. `all_code` says that it is C throughout, as a macro file is.
///
/// `(*` opens a comment outside C code. Inside it is a dereference, unless it stands where a
/// statement would start and a blank follows it.
pub fn tokenize(mut scanner: Scanner, all_code: bool) -> Result<Tokens> {
    let mut tokens: Vec<(Token, _)> = Vec::new();
    let mut open_blocks = usize::from(all_code);
    loop {
        let follows = |text| tokens.last().is_some_and(|(token, _)| token.is(text));
        let between_statements = [";", "{", "}"].into_iter().any(follows);
        scanner.skip_blanks(|text| {
            open_blocks == 0 || between_statements && text[2..].starts_with(char::is_whitespace)
        })?;
        let at = scanner.at.clone();
        let token = match scanner.peek() {
            None => return Ok(Tokens::new(tokens, at)),
            Some('#') => {
                let line = scanner.rest_of_line()[1..].trim_start();
                if ["define ", "if ", "ifdef ", "ifndef "]
                    .iter()
                    .any(|d| line.starts_with(d))
                {
                    return Err(at.error("the C preprocessor is not supported"));
                }
                continue;
            }
            // A block that only herd7's typesetting tools read.
            Some('<') if open_blocks == 0 && scanner.rest.starts_with("<<") => {
                let end = scanner.rest.find(">>");
                scanner.advance(end.ok_or_else(|| at.error("this `<<` is never closed"))? + 2);
                continue;
            }
            Some('0'..='9') => {
                let text = scanner.take_while(is_word_character);
                let error = || at.error(format!("`{text:.60}` is not a 32-bit integer"));
                Token::Number(number(text).ok_or_else(error)?)
            }
            Some(first) if is_word_character(first) => {
                Token::Word(scanner.take_while(is_word_character).into())
            }
            Some(_) => Token::Symbol(scanner.symbol(SYMBOLS)?),
        };
        if token.is("{") && (open_blocks > 0 || follows(")")) {
            open_blocks += 1;
        } else if token.is("}") {
            open_blocks = open_blocks.saturating_sub(1);
        }
        tokens.push((token, at));
    }
}

fn number(text: &str) -> Option<i32> {
    let text = text.to_ascii_lowercase();
    let digits = text.trim_end_matches(['u', 'l']);
    let (digits, radix) = match digits.split_at_checked(2) {
        Some(("0x", digits)) => (digits, 16),
        Some(("0b", digits)) => (digits, 2),
        _ => (digits, 10),
    };
    u32::from_str_radix(digits, radix)
        .ok()
        .map(u32::cast_signed)
}
