//! `<string.h>`, and numbers in strings.

use super::{Builtin, Effect};
use crate::code::{Access, Order};
use crate::machine::{Fill, Flow, Thread};

pub fn named(name: &str) -> Option<Builtin> {
    let function = Builtin::new;
    Some(match name {
        "llvm.memmove" | "memmove" | "memcpy" => function(|thread, call| {
            thread
                .move_memory(call[0], call[1], call[2])
                .map(|()| call[0])
        }),
        "llvm.memset" | "memset" => function(|thread, call| {
            thread
                .set_memory(call[0], call[1] as u8, call[2])
                .map(|()| call[0])
        }),
        "bzero" | "explicit_bzero" => {
            function(|thread, call| thread.set_memory(call[0], 0, call[1]).map(|()| 0))
        }
        "memcmp" | "bcmp" => {
            function(|thread, call| compare(thread, call[0], call[1], call[2], false))
        }
        "strcmp" => function(|thread, call| compare(thread, call[0], call[1], u64::MAX, true)),
        "strncmp" => function(|thread, call| compare(thread, call[0], call[1], call[2], true)),
        "strlen" => function(|thread, call| Ok(thread.string(call[0])?.len() as u64)),
        "strnlen" => {
            function(|thread, call| Ok(thread.bytes_before(call[0], 0, call[1])?.len() as u64))
        }
        "memchr" => function(|thread, call| {
            let length = thread.bytes_before(call[0], call[1] as u8, call[2])?.len() as u64;
            Ok(if length < call[2] {
                call[0] + length
            } else {
                0
            })
        }),
        "strchr" | "strrchr" => function(|thread, call| {
            let text = thread.string(call[0])?;
            let mut found = (call[0]..)
                .zip(text.into_iter().chain([0]))
                .filter(|&(_, byte)| byte == call[1] as u8);
            Ok(if call.name == "strchr" {
                found.next()
            } else {
                found.last()
            }
            .map_or(0, |(address, _)| address))
        }),
        "strcpy" | "strcat" => function(|thread, call| {
            let start = if call.name == "strcat" {
                thread.string(call[0])?.len() as u64
            } else {
                0
            };
            let text = thread.string(call[1])?;
            thread
                .write_string(call[0] + start, &text)
                .map(|()| call[0])
        }),
        "strncpy" => function(|thread, call| {
            let length = thread.bytes_before(call[1], 0, call[2])?.len() as u64;
            thread.move_memory(call[0], call[1], length)?;
            thread
                .set_memory(call[0].wrapping_add(length), 0, call[2] - length)
                .map(|()| call[0])
        }),
        "strdup" => function(|thread, call| {
            let text = thread.string(call[0])?;
            let copy = thread.allocate(call.site, text.len() as u64 + 1, Fill::Unwritten)?;
            thread.write_string(copy, &text).map(|()| copy)
        })
        .with(Effect::Allocates),
        "atoi" | "atol" | "atoll" => function(|thread, call| parse(thread, call[0], 0, 10)),
        "strtol" | "strtoll" | "strtoul" | "strtoull" => {
            function(|thread, call| parse(thread, call[0], call[1], call[2]))
        }
        _ => return None,
    })
}

impl Thread<'_> {
    /// The bytes from `address` up to the first that is `end`, and at most `limit`.
    pub(super) fn bytes_before(&mut self, address: u64, end: u8, limit: u64) -> Flow<Vec<u8>> {
        let mut bytes = Vec::new();
        for offset in 0..limit {
            match self.read(address.wrapping_add(offset), 1)? as u8 {
                byte if byte == end => break,
                byte => bytes.push(byte),
            }
        }
        Ok(bytes)
    }

    pub(super) fn string(&mut self, address: u64) -> Flow<Vec<u8>> {
        self.bytes_before(address, 0, u64::MAX)
    }

    pub(super) fn write_string(&mut self, address: u64, text: &[u8]) -> Flow<()> {
        let mut bytes = text.iter().chain(&[0]).zip(0..);
        bytes.try_for_each(|(&byte, offset)| {
            self.write(address.wrapping_add(offset), 1, byte.into())
        })
    }
}

/// `memcmp` takes bytes that were never written for zeros, as they may be padding.
fn compare(thread: &mut Thread, one: u64, other: u64, limit: u64, are_strings: bool) -> Flow<u64> {
    for offset in 0..limit {
        let mut byte = |start: u64| match are_strings {
            true => thread.read(start.wrapping_add(offset), 1),
            false => thread
                .load(
                    start.wrapping_add(offset),
                    Access {
                        size: 1,
                        order: Order::Plain,
                    },
                )
                .map(|value| value.bits as u64),
        };
        let (left, right) = (byte(one)?, byte(other)?);
        if left != right || are_strings && left == 0 {
            return Ok(left.wrapping_sub(right));
        }
    }
    Ok(0)
}

fn parse(thread: &mut Thread, address: u64, end: u64, base: u64) -> Flow<u64> {
    if base != 10 {
        return Err(thread.refuse("reading a number in a base other than 10 is not supported"));
    }
    let text = thread.string(address)?;
    let signed = text.trim_ascii_start();
    let rest = signed
        .strip_prefix(b"-")
        .or(signed.strip_prefix(b"+"))
        .unwrap_or(signed);
    let digits = &rest[..rest.iter().take_while(|byte| byte.is_ascii_digit()).count()];
    if end != 0 {
        let used = if digits.is_empty() {
            0
        } else {
            text.len() - rest.len() + digits.len()
        };
        thread.write(end, 8, address + used as u64)?;
    }
    let value = digits.iter().fold(0u64, |value, digit| {
        value.wrapping_mul(10).wrapping_add((digit - b'0').into())
    });
    Ok(if signed.starts_with(b"-") {
        value.wrapping_neg()
    } else {
        value
    })
}
