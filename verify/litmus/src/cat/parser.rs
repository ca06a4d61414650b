//! cat's grammar, with herd7's precedences.

use super::syntax::*;
use crate::error::Result;
use crate::source::Source;
use crate::tokens::{Token, Tokens};

const KEYWORDS: &str = "let rec and in as fun try with from if then else match begin end do \
    forall procedure call include enum instructions default show unshow acyclic irreflexive empty \
    flag undefined_unless requires assert debug when subset variant";

const PROPERTIES: [(&str, Property); 3] = [
    ("acyclic", Property::Acyclic),
    ("irreflexive", Property::Irreflexive),
    ("empty", Property::Empty),
];

/// From the loosest binding to the tightest. The product binds tighter still.
const LEVELS: [(&str, Infix); 5] = [
    ("|", Infix::Union),
    ("++", Infix::Insert),
    (";", Infix::Sequence),
    ("\\", Infix::Difference),
    ("&", Infix::Intersection),
];

fn is_name(token: &Token) -> bool {
    matches!(token, Token::Word(word) if KEYWORDS.split(' ').all(|keyword| keyword != word))
}

fn name(tokens: &mut Tokens) -> Result<String> {
    match is_name(tokens.peek()) {
        true => tokens.word("a name"),
        false => Err(tokens.expected("a name")),
    }
}

fn quoted(tokens: &mut Tokens) -> Result<String> {
    let Token::Quoted(text) = tokens.peek().clone() else {
        return Err(tokens.expected("a string"));
    };
    tokens.skip();
    Ok(text)
}

fn tag(tokens: &mut Tokens) -> Result<String> {
    tokens.expect("'")?;
    tokens.word("a tag")
}

pub fn parse(source: &Source) -> Result<Block> {
    let tokens = &mut tokenize(source)?;
    // The title: an architecture, a name and options on one line, or the name on the next.
    let line = tokens.at().line;
    while is_name(tokens.peek()) && tokens.at().line == line
        || matches!(tokens.peek(), Token::Quoted(_))
    {
        tokens.skip();
    }
    let statements = block(tokens)?;
    match tokens.at_end() {
        true => Ok(statements),
        false => Err(tokens.expected("a statement")),
    }
}

fn block(tokens: &mut Tokens) -> Result<Block> {
    let mut statements = Vec::new();
    while !(tokens.at_end() || tokens.sees("end") || tokens.sees("else")) {
        let at = tokens.at();
        statements.push((tokens.nested(statement)?, at));
    }
    Ok(statements)
}

fn block_to_end(tokens: &mut Tokens) -> Result<Block> {
    let statements = block(tokens)?;
    tokens.expect("end")?;
    Ok(statements)
}

fn statement(tokens: &mut Tokens) -> Result<Statement> {
    let at = tokens.at();
    let keywords = "let include with forall procedure call enum instructions default if show unshow \
        debug";
    let Some(keyword) = keywords.split(' ').find(|keyword| tokens.eat(keyword)) else {
        return check(tokens);
    };
    Ok(match keyword {
        "let" => {
            let (recursive, bindings) = (tokens.eat("rec"), bindings(tokens)?);
            tokens.eat("in");
            match recursive {
                true => Statement::LetRec(bindings),
                false => Statement::Let(bindings),
            }
        }
        "include" => Statement::Include(quoted(tokens)?),
        "with" => {
            let variable = name(tokens)?;
            tokens.expect("from")?;
            Statement::With(variable, expression(tokens)?)
        }
        "forall" => {
            let variable = name(tokens)?;
            tokens.expect("in")?;
            let domain = expression(tokens)?;
            tokens.expect("do")?;
            Statement::Forall(variable, domain, block_to_end(tokens)?)
        }
        "procedure" if tokens.sees("rec") => {
            return Err(at.error("recursive procedures are not supported"));
        }
        "procedure" => {
            let (procedure, parameters) = (name(tokens)?, pattern(tokens)?);
            tokens.expect("=")?;
            Statement::Procedure(procedure, parameters, block_to_end(tokens)?)
        }
        "call" => Statement::Call(name(tokens)?, atom(tokens)?, label(tokens)?),
        "enum" => {
            let set = name(tokens)?;
            tokens.expect("=")?;
            tokens.eat("||");
            Statement::Enum(set, tokens.separated("||", tag)?)
        }
        "instructions" | "default" => {
            name(tokens)?;
            tokens.expect("[")?;
            tokens.list("]", expression)?;
            Statement::Ignored
        }
        "if" => {
            let (variants, then) = (variants(tokens)?, block(tokens)?);
            tokens.eat("else");
            Statement::IfVariant(variants, then, block_to_end(tokens)?)
        }
        _ => {
            tokens.separated(",", expression)?;
            label(tokens)?;
            Statement::Ignored
        }
    })
}

fn label(tokens: &mut Tokens) -> Result<Option<String>> {
    tokens.eat("as").then(|| name(tokens)).transpose()
}

fn check(tokens: &mut Tokens) -> Result<Statement> {
    let at = tokens.at();
    let is_flag = tokens.eat("flag");
    let is_undefined = !is_flag && (tokens.eat("undefined_unless") || tokens.eat("requires"));
    let negated = tokens.eat("~");
    let Some((_, property)) = PROPERTIES.into_iter().find(|known| tokens.eat(known.0)) else {
        return Err(match is_flag || is_undefined || negated {
            true => tokens.expected("`acyclic`, `irreflexive` or `empty`"),
            false => at.error(format!("{} starts no supported statement", tokens.peek())),
        });
    };
    let (subject, label) = (expression(tokens)?, label(tokens)?);
    let flag = match label.clone() {
        Some(label) if is_flag => Some((label, true)),
        None if is_flag => return Err(at.error("a flag needs a name: add `as NAME`")),
        _ => is_undefined.then(|| (crate::report::UNDEFINED.into(), false)),
    };
    let check = Check {
        property,
        negated,
        name: label,
        flag,
    };
    Ok(Statement::Check(check, subject))
}

fn variants(tokens: &mut Tokens) -> Result<Variants> {
    tokens.eat("variant");
    let literal = |tokens: &mut Tokens| {
        let wanted = !tokens.eat("not");
        let parenthesized = tokens.eat("(");
        let variant = quoted(tokens)?;
        if parenthesized {
            tokens.expect(")")?;
        }
        Ok((variant, wanted))
    };
    tokens.separated("||", |tokens| tokens.separated("&&", literal))
}

fn pattern(tokens: &mut Tokens) -> Result<Pattern> {
    let names = match tokens.eat("(") {
        true => tokens.list(")", name)?,
        false => tokens.separated(",", name)?,
    };
    Ok(match <[String; 1]>::try_from(names) {
        Ok([name]) => Pattern::Name(name),
        Err(names) => Pattern::Tuple(names),
    })
}

fn bindings(tokens: &mut Tokens) -> Result<Vec<(Pattern, Expression)>> {
    /// What follows the name: any parameters, `=` and the value.
    fn definition(tokens: &mut Tokens) -> Result<Expression> {
        let at = tokens.at();
        if !is_name(tokens.peek()) && !tokens.sees("(") {
            tokens.expect("=")?;
            return match <[Expression; 1]>::try_from(tokens.separated(",", expression)?) {
                Ok([value]) => Ok(value),
                Err(components) => Expression::new(Form::Tuple, components, &at),
            };
        }
        let function = Form::Function(pattern(tokens)?);
        Expression::new(function, vec![tokens.nested(definition)?], &at)
    }
    tokens.separated("and", |tokens| Ok((pattern(tokens)?, definition(tokens)?)))
}

fn expression(tokens: &mut Tokens) -> Result<Expression> {
    tokens.nested(|tokens| {
        let at = tokens.at();
        let (form, children) = if tokens.eat("let") {
            let recursive = tokens.eat("rec");
            let (patterns, mut children): (_, Vec<_>) = bindings(tokens)?.into_iter().unzip();
            children.push(after(tokens, "in")?);
            match recursive {
                true => (Form::LetRec(patterns), children),
                false => (Form::Let(patterns), children),
            }
        } else if tokens.eat("fun") {
            (Form::Function(pattern(tokens)?), vec![after(tokens, "->")?])
        } else if tokens.eat("try") {
            (Form::Try, vec![expression(tokens)?, after(tokens, "with")?])
        } else if tokens.eat("if") {
            conditional(tokens)?
        } else if tokens.eat("match") {
            cases(tokens)?
        } else {
            return infix(tokens, 0);
        };
        Expression::new(form, children, &at)
    })
}

fn after(tokens: &mut Tokens, keyword: &str) -> Result<Expression> {
    tokens.expect(keyword)?;
    expression(tokens)
}

fn conditional(tokens: &mut Tokens) -> Result<(Form, Vec<Expression>)> {
    let on_variant = tokens.sees("variant") || tokens.sees("not");
    let (form, mut children) = if on_variant || matches!(tokens.peek(), Token::Quoted(_)) {
        (Form::IfVariant(variants(tokens)?), Vec::new())
    } else {
        let left = expression(tokens)?;
        let comparison = if tokens.eat("subset") {
            Comparison::Subset
        } else if tokens.eat("in") {
            Comparison::Member
        } else {
            tokens.expect("=")?;
            Comparison::Equal
        };
        (Form::If(comparison), vec![left, expression(tokens)?])
    };
    children.extend([after(tokens, "then")?, after(tokens, "else")?]);
    Ok((form, children))
}

fn cases(tokens: &mut Tokens) -> Result<(Form, Vec<Expression>)> {
    let mut children = vec![expression(tokens)?];
    tokens.expect("with")?;
    tokens.eat("||");
    let if_empty = |tokens: &mut Tokens| {
        tokens.expect("{")?;
        tokens.expect("}")?;
        after(tokens, "->")
    };
    let if_not = |tokens: &mut Tokens| -> Result<_> {
        let member = name(tokens)?;
        tokens.expect("++")?;
        let pattern = Pattern::Tuple(vec![member, name(tokens)?]);
        Ok((Form::MatchSet(pattern), after(tokens, "->")?))
    };
    let form = if tokens.sees("{") {
        children.push(if_empty(tokens)?);
        tokens.expect("||")?;
        let (form, body) = if_not(tokens)?;
        children.push(body);
        form
    } else if tokens.ahead(1).is("++") {
        let (form, body) = if_not(tokens)?;
        tokens.expect("||")?;
        children.extend([if_empty(tokens)?, body]);
        form
    } else {
        Form::MatchTag(tokens.separated("||", |tokens| {
            let tag = (!tokens.eat("_")).then(|| tag(tokens)).transpose()?;
            children.push(after(tokens, "->")?);
            Ok(tag)
        })?)
    };
    tokens.expect("end")?;
    Ok((form, children))
}

fn infix(tokens: &mut Tokens, level: usize) -> Result<Expression> {
    let Some(&(symbol, operator)) = LEVELS.get(level) else {
        return product(tokens);
    };
    let at = tokens.at();
    let operands = tokens.separated(symbol, |tokens| infix(tokens, level + 1))?;
    match <[Expression; 1]>::try_from(operands) {
        Ok([only]) => Ok(only),
        Err(operands) => Expression::new(Form::Infix(operator), operands, &at),
    }
}

fn starts_atom(token: &Token) -> bool {
    is_name(token)
        || ["(", "[", "{", "'", "0", "begin"]
            .iter()
            .any(|s| token.is(s))
}

/// A `*` before an operand is a product, and any other is a closure.
fn sees_product(tokens: &Tokens) -> bool {
    let negates_check = PROPERTIES.iter().any(|known| tokens.ahead(2).is(known.0));
    tokens.sees("*") && (starts_atom(tokens.ahead(1)) || tokens.ahead(1).is("~") && !negates_check)
}

fn product(tokens: &mut Tokens) -> Result<Expression> {
    let left = unary(tokens)?;
    if !sees_product(tokens) {
        return Ok(left);
    }
    let at = tokens.at();
    tokens.skip();
    Expression::new(Form::Infix(Infix::Product), vec![left, unary(tokens)?], &at)
}

fn unary(tokens: &mut Tokens) -> Result<Expression> {
    let at = tokens.at();
    if tokens.eat("~") {
        let operand = tokens.nested(unary)?;
        return Expression::new(Form::Unary(Unary::Complement), vec![operand], &at);
    }
    let is_function = is_name(tokens.peek());
    let mut value = atom(tokens)?;
    while is_function && starts_atom(tokens.peek()) {
        value = Expression::new(Form::Apply, vec![value, atom(tokens)?], &at)?;
    }
    loop {
        let raised = tokens.eat("^");
        let operator = if raised && tokens.eat("-1") {
            Unary::Inverse
        } else if tokens.eat("+") {
            Unary::Plus
        } else if tokens.eat("?") {
            Unary::Optional
        } else if !sees_product(tokens) && tokens.eat("*") {
            Unary::Star
        } else if raised {
            return Err(tokens.expected("`-1`"));
        } else {
            return Ok(value);
        };
        value = Expression::new(Form::Unary(operator), vec![value], &at)?;
    }
}

fn atom(tokens: &mut Tokens) -> Result<Expression> {
    let at = tokens.at();
    let (form, children) = if tokens.eat("0") {
        (Form::EmptyRelation, Vec::new())
    } else if tokens.eat("_") {
        (Form::AllEvents, Vec::new())
    } else if tokens.sees("'") {
        (Form::Tag(tag(tokens)?), Vec::new())
    } else if tokens.eat("{") {
        (Form::Set, tokens.list("}", expression)?)
    } else if tokens.eat("[") {
        let set = expression(tokens)?;
        tokens.expect("]")?;
        (Form::Unary(Unary::Identity), vec![set])
    } else if tokens.eat("begin") {
        let inner = expression(tokens)?;
        return tokens.expect("end").map(|()| inner);
    } else if tokens.eat("(") {
        match <[Expression; 1]>::try_from(tokens.list(")", expression)?) {
            Ok([inner]) => return Ok(inner),
            Err(components) => (Form::Tuple, components),
        }
    } else if is_name(tokens.peek()) {
        (Form::Name(name(tokens)?), Vec::new())
    } else {
        return Err(tokens.expected("an expression"));
    };
    Expression::new(form, children, &at)
}
