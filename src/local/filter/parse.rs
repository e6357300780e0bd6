//! The filter grammar.

use winnow::{
    ModalResult, Parser,
    ascii::{Caseless, digit0, digit1, multispace0},
    combinator::{alt, cut_err, delimited, fail, opt, preceded, repeat, separated, terminated},
    error::{ContextError, ErrMode, StrContext},
    token::{any, none_of, one_of, take, take_while},
};

use super::{Filter, Literal, Operator};
use crate::local::limits;

type Failure = ErrMode<ContextError>;

pub(super) fn parse(text: &str) -> Result<Filter, String> {
    if text.len() > limits::FILTER_BYTES {
        return Err(format!("The filter is longer than {} bytes.", limits::FILTER_BYTES));
    }
    terminated(|input: &mut &str| alternatives(input, 0), multispace0).parse(text).map_err(
        |error| {
            let expected = error.inner().context().find_map(|context| match context {
                StrContext::Label(label) => Some(*label),
                _ => None,
            });
            let expected = expected.unwrap_or("&&, || or the end");
            format!("The filter is invalid at byte {}: expected {expected}.", error.offset())
        },
    )
}

fn alternatives(input: &mut &str, depth: usize) -> ModalResult<Filter> {
    let all = |input: &mut &str| {
        let terms = separated(1.., |input: &mut &str| unary(input, depth), symbol("&&"));
        terms.map(|terms| group(terms, Filter::All)).parse_next(input)
    };
    separated(1.., all, symbol("||")).map(|terms| group(terms, Filter::Any)).parse_next(input)
}

fn group(terms: Vec<Filter>, join: fn(Vec<Filter>) -> Filter) -> Filter {
    <[Filter; 1]>::try_from(terms).map_or_else(join, |[only]| only)
}

fn unary(input: &mut &str, depth: usize) -> ModalResult<Filter> {
    if depth > limits::FILTER_DEPTH {
        return expect("less nesting", fail).parse_next(input);
    }
    match preceded(multispace0, opt(one_of(['!', '(']))).parse_next(input)? {
        Some('!') => Ok(Filter::Not(Box::new(unary(input, depth + 1)?))),
        Some(_) => {
            let inner = |input: &mut &str| alternatives(input, depth + 1);
            terminated(inner, expect("a closing parenthesis", symbol(")"))).parse_next(input)
        }
        None => (
            expect("a field", path),
            preceded(multispace0, expect("an operator", operator)),
            preceded(multispace0, expect("a value", literal)),
        )
            .map(|(path, operator, literal)| Filter::Compare { path, operator, literal })
            .parse_next(input),
    }
}

fn path(input: &mut &str) -> ModalResult<Vec<String>> {
    let bracketed = || delimited(('[', multispace0), string, symbol("]"));
    let first = alt((name, bracketed())).parse_next(input)?;
    let mut path: Vec<_> =
        repeat(0.., alt((preceded('.', name), bracketed()))).parse_next(input)?;
    path.insert(0, first);
    Ok(path)
}

fn name(input: &mut &str) -> ModalResult<String> {
    let first = one_of(|c: char| c.is_alphabetic() || c == '_' || c == '$');
    let rest = take_while(0.., |c: char| c.is_alphanumeric() || c == '_' || c == '$');
    (first, rest).take().map(str::to_owned).parse_next(input)
}

fn operator(input: &mut &str) -> ModalResult<Operator> {
    alt((
        "==".value(Operator::Equal),
        "!=".value(Operator::NotEqual),
        "<=".value(Operator::AtMost),
        ">=".value(Operator::AtLeast),
        "<".value(Operator::Less),
        ">".value(Operator::Greater),
        Caseless("like").value(Operator::Like),
    ))
    .parse_next(input)
}

fn literal(input: &mut &str) -> ModalResult<Literal> {
    alt((
        string.map(Literal::Text),
        "true".value(Literal::Boolean(true)),
        "false".value(Literal::Boolean(false)),
        "null".value(Literal::Null),
        number,
    ))
    .parse_next(input)
}

fn number(input: &mut &str) -> ModalResult<Literal> {
    let sign = || opt(one_of(['+', '-']));
    (sign(), digit1, opt(('.', digit0)), opt((one_of(['e', 'E']), sign(), digit1)))
        .take()
        .verify_map(|text: &str| match text.parse() {
            Ok(integer) => Some(Literal::Integer(integer)),
            Err(_) => text.parse().ok().filter(|real: &f64| real.is_finite()).map(Literal::Real),
        })
        .parse_next(input)
}

fn string(input: &mut &str) -> ModalResult<String> {
    let quote = one_of(['"', '\'']).parse_next(input)?;
    let character = alt((none_of([quote, '\\']), preceded('\\', expect("an escape", escape))));
    terminated(repeat(0.., character), expect("a closing quote", quote)).parse_next(input)
}

fn escape(input: &mut &str) -> ModalResult<char> {
    match any.parse_next(input)? {
        same @ ('"' | '\'' | '\\' | '/') => Ok(same),
        'n' => Ok('\n'),
        't' => Ok('\t'),
        'r' => Ok('\r'),
        'b' => Ok('\u{8}'),
        'f' => Ok('\u{c}'),
        'u' => {
            let decode = |units: &[u16]| char::decode_utf16(units.iter().copied()).next()?.ok();
            alt((
                code_unit.verify_map(|unit| decode(&[unit])),
                (code_unit, "\\u", code_unit).verify_map(|(high, _, low)| decode(&[high, low])),
            ))
            .parse_next(input)
        }
        _ => fail.parse_next(input),
    }
}

fn code_unit(input: &mut &str) -> ModalResult<u16> {
    take(4_usize)
        .verify(|digits: &str| digits.bytes().all(|digit| digit.is_ascii_hexdigit()))
        .verify_map(|digits| u16::from_str_radix(digits, 16).ok())
        .parse_next(input)
}

fn symbol<'a>(text: &'static str) -> impl Parser<&'a str, &'a str, Failure> {
    preceded(multispace0, text)
}

/// The grammar never needs to back out of these, so a failure here is the one to report.
fn expect<'a, T>(
    what: &'static str,
    parser: impl Parser<&'a str, T, Failure>,
) -> impl Parser<&'a str, T, Failure> {
    cut_err(parser).context(StrContext::Label(what))
}
