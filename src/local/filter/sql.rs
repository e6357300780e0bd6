//! Translates a parsed filter to SQL. Nothing that the client wrote becomes SQL text.

use jiff::Timestamp;
use rusqlite::types::Value;

use super::{Filter, Literal, Operator, functions::pieces};
use crate::local::limits;

/// What a path in a filter stands for. The first field of each is the column, as SQL.
pub(in crate::local) enum Column {
    Text(String),
    /// Microseconds since the epoch.
    Time(String),
    /// A JSON object, and the key to look up in it.
    Custom(String, String),
}

/// An SQL expression and the values for its `?`s, in order.
#[derive(Default)]
pub(in crate::local) struct Condition {
    pub(in crate::local) sql: String,
    pub(in crate::local) values: Vec<Value>,
}

pub(super) fn translate(
    filter: &Filter,
    resolve: &mut dyn FnMut(&[String]) -> Option<Column>,
) -> Result<Condition, String> {
    let mut translator = Translator { resolve, values: Vec::new(), comparisons: 0 };
    let sql = translator.filter(filter)?;
    Ok(Condition { sql, values: translator.values })
}

struct Translator<'a> {
    resolve: &'a mut dyn FnMut(&[String]) -> Option<Column>,
    values: Vec<Value>,
    comparisons: usize,
}

impl Translator<'_> {
    fn filter(&mut self, filter: &Filter) -> Result<String, String> {
        match filter {
            Filter::Any(terms) => self.join(terms, " OR "),
            Filter::All(terms) => self.join(terms, " AND "),
            Filter::Not(inner) => Ok(format!("NOT ({})", self.filter(inner)?)),
            Filter::Compare { path, operator, literal } => {
                self.comparisons += 1;
                if self.comparisons > limits::FILTER_COMPARISONS {
                    let most = limits::FILTER_COMPARISONS;
                    return Err(format!("The filter has more than {most} comparisons."));
                }
                let column = (self.resolve)(path).ok_or("is not a field of this list");
                column
                    .and_then(|column| self.compare(column, *operator, literal))
                    .map_err(|problem| format!("{} {problem}.", path.join(".")))
            }
        }
    }

    fn join(&mut self, terms: &[Filter], word: &str) -> Result<String, String> {
        let terms: Result<Vec<_>, _> = terms.iter().map(|term| self.filter(term)).collect();
        Ok(format!("({})", terms?.join(word)))
    }

    fn compare(
        &mut self,
        column: Column,
        operator: Operator,
        literal: &Literal,
    ) -> Result<String, &'static str> {
        let (mut value, json_type) = match literal {
            Literal::Null => (Value::Null, "any"),
            Literal::Boolean(flag) => (Value::Integer((*flag).into()), "boolean"),
            Literal::Integer(number) => (Value::Integer(*number), "number"),
            Literal::Real(number) => (Value::Real(*number), "number"),
            Literal::Text(text) => (Value::Text(text.clone()), "string"),
        };
        let subject = match (column, literal) {
            (Column::Custom(map, key), _) => {
                self.values.push(Value::Text(key));
                format!("custom_value({map}, ?, '{json_type}')")
            }
            (Column::Text(column), Literal::Text(_) | Literal::Null)
            | (Column::Time(column), Literal::Null) => column,
            (Column::Time(column), Literal::Text(text)) if operator != Operator::Like => {
                value = Value::Integer(microseconds(text).ok_or("needs an ISO 8601 time")?);
                column
            }
            (Column::Time(_), _) => return Err("can only be compared with a time"),
            (Column::Text(_), _) => return Err("can only be compared with a string"),
        };
        let sql = match (operator, literal) {
            (Operator::Equal, Literal::Null) => return Ok(format!("{subject} IS NULL")),
            (Operator::NotEqual, Literal::Null) => return Ok(format!("{subject} IS NOT NULL")),
            (Operator::Equal, _) => format!("{subject} = ?"),
            (Operator::NotEqual, _) => format!("{subject} <> ?"),
            (Operator::Like, Literal::Text(pattern)) => match &*pieces(pattern) {
                // Chat clients put a prefix test on every membership list, so it stays in SQLite.
                [prefix, rest] if rest.is_empty() => {
                    value = Value::Text(prefix.clone());
                    format!("instr({subject}, ?) = 1")
                }
                _ => format!("fits_pattern({subject}, ?)"),
            },
            (Operator::Like, _) => return Err("needs a string after LIKE"),
            (_, Literal::Null | Literal::Boolean(_)) => {
                return Err("needs == or != before null, true or false");
            }
            (Operator::Less, _) => format!("{subject} < ? COLLATE dictionary"),
            (Operator::AtMost, _) => format!("{subject} <= ? COLLATE dictionary"),
            (Operator::Greater, _) => format!("{subject} > ? COLLATE dictionary"),
            (Operator::AtLeast, _) => format!("{subject} >= ? COLLATE dictionary"),
        };
        self.values.push(value);
        Ok(sql)
    }
}

/// A time with no zone is UTC.
fn microseconds(text: &str) -> Option<i64> {
    let time = text.parse::<Timestamp>().or_else(|_| format!("{text}Z").parse());
    time.ok().map(Timestamp::as_microsecond)
}
