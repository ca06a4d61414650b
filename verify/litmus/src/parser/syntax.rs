//! The C of threads and macros. Statements and expressions share one kind of tree.

use crate::code::Jump;
use crate::error::{Position, Result};
use crate::tokens::{Token, Tokens, Tree};
use crate::value::Operator;

pub type Node = Tree<Syntax>;

#[derive(Clone, Debug)]
pub enum Syntax {
    Number(i32),
    Name(String),
    /// A local variable, with its first value as a child if it has one.
    Declare(String),
    Dereference,
    AddressOf,
    Binary(Operator),
    /// An operator given as an argument, as in `__atomic_op(X, +, V)`.
    Operator(Operator),
    /// Target and value; `+=` and its like have an operator.
    Assign(Option<Operator>),
    /// A function or macro, and the tag in braces that a primitive such as `__load{once}` takes.
    Call(String, Option<String>),
    /// Condition and both branches.
    If,
    /// Condition, body, and what `for` does after the body.
    Loop {
        tests_first: bool,
    },
    Jump(Jump),
    Block,
}

/// Binary operators, from the loosest binding to the tightest.
const LEVELS: &[&[(&str, Operator)]] = {
    use Operator::*;
    &[
        &[("||", Either)],
        &[("&&", Both)],
        &[("|", Or)],
        &[("^", Xor)],
        &[("&", And)],
        &[("==", Equal), ("!=", NotEqual)],
        &[
            ("<", Less),
            ("<=", LessOrEqual),
            (">", Greater),
            (">=", GreaterOrEqual),
        ],
        &[("<<", ShiftLeft), (">>", ShiftRight)],
        &[("+", Add), ("-", Subtract)],
        &[("*", Multiply), ("/", Divide), ("%", Remainder)],
    ]
};

const TYPE_WORDS: &str = "void char short int long signed unsigned bool _Bool const volatile \
    static register struct _Atomic __int128 u8 u16 u32 u64 s8 s16 s32 s64 atomic_bool atomic_char \
    atomic_short atomic_int atomic_schar atomic_uchar atomic_ushort atomic_ullong auto extern \
    atomic_uint atomic_long atomic_ulong atomic_llong atomic_flag";

const UNSUPPORTED: &str = "switch goto asm sizeof typedef";

fn operator(symbol: &str) -> Option<(usize, Operator)> {
    LEVELS.iter().enumerate().find_map(|(level, operators)| {
        let found = operators.iter().find(|(text, _)| *text == symbol);
        found.map(|&(_, operator)| (level, operator))
    })
}

fn operator_at_hand(tokens: &Tokens) -> Option<(usize, Operator)> {
    match tokens.peek() {
        Token::Symbol(symbol) => operator(symbol),
        _ => None,
    }
}

pub fn is_type(token: &Token) -> bool {
    matches!(token, Token::Word(word)
        if word.ends_with("_t") || TYPE_WORDS.split(' ').any(|known| known == word))
}

/// Skips the words and stars of a type. Types mean nothing: a value is an integer or an address.
pub fn skip_type(tokens: &mut Tokens) -> Result<()> {
    loop {
        let declares = matches!(tokens.ahead(1), Token::Word(_) | Token::Number(_))
            || tokens.ahead(1).is("*")
            || tokens.ahead(1).is("[") && is_type(tokens.peek());
        if tokens.sees("_Atomic") && tokens.ahead(1).is("(") {
            tokens.skip();
            skip_cast(tokens)?;
        } else if tokens.sees("*") || matches!(tokens.peek(), Token::Word(_)) && declares {
            tokens.skip();
        } else {
            return Ok(());
        }
    }
}

fn skip_cast(tokens: &mut Tokens) -> Result<()> {
    tokens.expect("(")?;
    while matches!(tokens.peek(), Token::Word(_)) || tokens.sees("*") {
        tokens.skip();
    }
    tokens.expect(")")
}

pub fn block(tokens: &mut Tokens) -> Result<Node> {
    let at = tokens.at();
    tokens.expect("{")?;
    let mut statements = Vec::new();
    while !tokens.eat("}") {
        if tokens.at_end() {
            return Err(tokens.expected("`}`"));
        }
        statements.push(tokens.nested(statement)?);
    }
    Node::new(Syntax::Block, statements, &at)
}

fn statement(tokens: &mut Tokens) -> Result<Node> {
    let at = tokens.at();
    let nothing = || Node::leaf(Syntax::Block, &at);
    if tokens.sees("{") {
        return block(tokens);
    }
    if tokens.eat(";") {
        return Ok(nothing());
    }
    if tokens.eat("if") {
        let mut parts = vec![parenthesized(tokens)?, tokens.nested(statement)?];
        parts.push(match tokens.eat("else") {
            true => tokens.nested(statement)?,
            false => nothing(),
        });
        return Node::new(Syntax::If, parts, &at);
    }
    if let Some(keyword) = ["while", "do", "for"].into_iter().find(|k| tokens.eat(k)) {
        return repetition(tokens, keyword, &at);
    }
    if UNSUPPORTED.split(' ').any(|word| tokens.sees(word)) {
        return Err(at.error(format!("{} is not supported", tokens.peek())));
    }
    let jumps = [
        ("break", Jump::Break),
        ("continue", Jump::Continue),
        ("return", Jump::Return),
    ];
    let node = match jumps.into_iter().find(|jump| tokens.eat(jump.0)) {
        Some((_, Jump::Return)) if !tokens.sees(";") => {
            let jump = Node::leaf(Syntax::Jump(Jump::Return), &at);
            sequence(vec![expression(tokens)?, jump], &at)?
        }
        Some((_, jump)) => Node::leaf(Syntax::Jump(jump), &at),
        None => simple_statement(tokens, ";")?,
    };
    tokens.expect(";")?;
    Ok(node)
}

/// Declarations or expressions between commas, or nothing, before `end`.
fn simple_statement(tokens: &mut Tokens, end: &str) -> Result<Node> {
    let at = tokens.at();
    let parts = if tokens.sees(end) {
        Vec::new()
    } else if is_type(tokens.peek()) {
        tokens.separated(",", declarator)?
    } else {
        tokens.separated(",", expression)?
    };
    sequence(parts, &at)
}

/// One part after another, with the value of the last.
fn sequence(parts: Vec<Node>, at: &Position) -> Result<Node> {
    match <[Node; 1]>::try_from(parts) {
        Ok([only]) => Ok(only),
        Err(parts) => Node::new(Syntax::Block, parts, at),
    }
}

/// The rest of a loop that starts with `keyword`.
fn repetition(tokens: &mut Tokens, keyword: &str, at: &Position) -> Result<Node> {
    let (mut start, mut step) = (Node::leaf(Syntax::Block, at), Node::leaf(Syntax::Block, at));
    let (condition, body) = match keyword {
        "while" => (parenthesized(tokens)?, tokens.nested(statement)?),
        "do" => {
            let body = tokens.nested(statement)?;
            tokens.expect("while")?;
            let condition = parenthesized(tokens)?;
            tokens.expect(";")?;
            (condition, body)
        }
        _ => {
            tokens.expect("(")?;
            start = simple_statement(tokens, ";")?;
            tokens.expect(";")?;
            let condition = match tokens.sees(";") {
                true => Node::leaf(Syntax::Number(1), at),
                false => expression(tokens)?,
            };
            tokens.expect(";")?;
            step = simple_statement(tokens, ")")?;
            tokens.expect(")")?;
            (condition, tokens.nested(statement)?)
        }
    };
    let tests_first = keyword != "do";
    let repeated = Node::new(
        Syntax::Loop { tests_first },
        vec![condition, body, step],
        at,
    )?;
    Node::new(Syntax::Block, vec![start, repeated], at)
}

fn declarator(tokens: &mut Tokens) -> Result<Node> {
    skip_type(tokens)?;
    let at = tokens.at();
    if is_type(tokens.peek()) {
        return Err(at.error("expected a variable's name after this type"));
    }
    let name = tokens.word("a variable's name")?;
    if tokens.sees("[") {
        return Err(at.error("an array must be declared in the initial state, not in a thread"));
    }
    let value = tokens.eat("=").then(|| expression(tokens)).transpose()?;
    Node::new(Syntax::Declare(name), Vec::from_iter(value), &at)
}

pub fn refuse_members(tokens: &Tokens) -> Result<()> {
    if tokens.sees(".") || tokens.sees("->") {
        return Err(tokens.at().error("members of structures are not supported"));
    }
    Ok(())
}

fn parenthesized(tokens: &mut Tokens) -> Result<Node> {
    tokens.expect("(")?;
    let (at, parts) = (tokens.at(), tokens.separated(",", expression)?);
    tokens.expect(")")?;
    sequence(parts, &at)
}

pub fn expression(tokens: &mut Tokens) -> Result<Node> {
    tokens.nested(|tokens| {
        let left = binary(tokens, 0)?;
        let at = tokens.at();
        if tokens.eat("?") {
            let then = expression(tokens)?;
            tokens.expect(":")?;
            return Node::new(Syntax::If, vec![left, then, expression(tokens)?], &at);
        }
        let assignment = match tokens.peek() {
            Token::Symbol(symbol) => symbol.strip_suffix('='),
            _ => None,
        };
        let Some(prefix) = assignment else {
            return Ok(left);
        };
        tokens.skip();
        let kind = Syntax::Assign(operator(prefix).map(|(_, operator)| operator));
        Node::new(kind, vec![left, expression(tokens)?], &at)
    })
}

fn binary(tokens: &mut Tokens, loosest: usize) -> Result<Node> {
    let mut left = unary(tokens)?;
    while let Some((level, operator)) = operator_at_hand(tokens).filter(|next| next.0 >= loosest) {
        let at = tokens.at();
        tokens.skip();
        let right = binary(tokens, level + 1)?;
        left = Node::new(Syntax::Binary(operator), vec![left, right], &at)?;
    }
    Ok(left)
}

pub fn unary(tokens: &mut Tokens) -> Result<Node> {
    let at = tokens.at();
    if tokens.sees("(") && is_type(tokens.ahead(1)) {
        skip_cast(tokens)?;
        return tokens.nested(unary);
    }
    let prefixes = ["*", "&", "+", "-", "!", "~", "++", "--"];
    let Some(prefix) = prefixes.into_iter().find(|prefix| tokens.eat(prefix)) else {
        return postfix(tokens);
    };
    let operand = tokens.nested(unary)?;
    let number = |number| Node::leaf(Syntax::Number(number), &at);
    let (kind, children) = match (prefix, &operand.kind) {
        ("+", _) => return Ok(operand),
        ("-", Syntax::Number(value)) => return Ok(number(value.wrapping_neg())),
        ("*", _) => (Syntax::Dereference, vec![operand]),
        ("&", _) => (Syntax::AddressOf, vec![operand]),
        ("-", _) => (Syntax::Binary(Operator::Subtract), vec![number(0), operand]),
        ("!", _) => (Syntax::Binary(Operator::Equal), vec![operand, number(0)]),
        ("~", _) => (Syntax::Binary(Operator::Xor), vec![operand, number(-1)]),
        _ => {
            let step = number(if prefix == "++" { 1 } else { -1 });
            (Syntax::Assign(Some(Operator::Add)), vec![operand, step])
        }
    };
    Node::new(kind, children, &at)
}

fn postfix(tokens: &mut Tokens) -> Result<Node> {
    let mut operand = primary(tokens)?;
    // `a[i]` is `*(a + i)`.
    while tokens.eat("[") {
        let (at, index) = (operand.at.clone(), expression(tokens)?);
        tokens.expect("]")?;
        let address = Node::new(Syntax::Binary(Operator::Add), vec![operand, index], &at)?;
        operand = Node::new(Syntax::Dereference, vec![address], &at)?;
    }
    refuse_members(tokens)?;
    let at = tokens.at();
    let Some((_, step)) = [("++", 1), ("--", -1)].iter().find(|op| tokens.eat(op.0)) else {
        return Ok(operand);
    };
    // `r++` is `(r += 1) - 1`.
    let step = Node::leaf(Syntax::Number(*step), &at);
    let add = Syntax::Assign(Some(Operator::Add));
    let updated = Node::new(add, vec![operand, step.clone()], &at)?;
    Node::new(Syntax::Binary(Operator::Subtract), vec![updated, step], &at)
}

fn primary(tokens: &mut Tokens) -> Result<Node> {
    let at = tokens.at();
    if let Token::Number(number) = *tokens.peek() {
        tokens.skip();
        return Ok(Node::leaf(Syntax::Number(number), &at));
    }
    if tokens.sees("(") {
        return parenthesized(tokens);
    }
    let name = tokens.word("an expression")?;
    let mut tag = None;
    if name.starts_with("__") && tokens.eat("{") {
        tag = Some(tokens.list("}", tag_name)?.join(",")).filter(|tags| !tags.is_empty());
    }
    if tokens.eat("(") {
        return Node::new(Syntax::Call(name, tag), tokens.list(")", argument)?, &at);
    }
    let kind = match name.as_str() {
        _ if tag.is_some() => Syntax::Call(name, tag),
        "NULL" | "false" => Syntax::Number(0),
        "true" => Syntax::Number(1),
        _ => Syntax::Name(name),
    };
    Ok(Node::leaf(kind, &at))
}

/// A name from a bell file, which may have `-` and `.` in it.
pub fn tag_name(tokens: &mut Tokens) -> Result<String> {
    let mut name = tokens.word("a tag")?;
    while let Some(joint) = ["-", "."].into_iter().find(|joint| tokens.eat(joint)) {
        name += joint;
        if let Token::Number(number) = *tokens.peek() {
            tokens.skip();
            name += &number.to_string();
        } else {
            name += &tokens.word("the rest of a tag")?;
        }
    }
    Ok(name)
}

fn argument(tokens: &mut Tokens) -> Result<Node> {
    let at = tokens.at();
    let operator = match operator_at_hand(tokens) {
        Some((_, operator)) if tokens.ahead(1).is(",") => operator,
        Some((_, Operator::And)) if tokens.ahead(1).is("~") && tokens.ahead(2).is(",") => {
            tokens.skip();
            Operator::AndNot
        }
        _ => return expression(tokens),
    };
    tokens.skip();
    Ok(Node::leaf(Syntax::Operator(operator), &at))
}
