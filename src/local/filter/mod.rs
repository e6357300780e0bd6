//! The filter language of object lists.

mod functions;
mod parse;
mod sql;

pub(super) use self::{
    functions::{TYPE_MISMATCH, register_functions},
    sql::{Column, Condition},
};

#[derive(Debug, PartialEq)]
enum Filter {
    Any(Vec<Filter>),
    All(Vec<Filter>),
    Not(Box<Filter>),
    Compare { path: Vec<String>, operator: Operator, literal: Literal },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Operator {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Like,
}

#[derive(Debug, Clone, PartialEq)]
enum Literal {
    Null,
    Boolean(bool),
    Integer(i64),
    Real(f64),
    Text(String),
}

/// Turns filter text into SQL. `resolve` says which column a path means, if any.
pub(super) fn compile(
    text: &str,
    resolve: &mut dyn FnMut(&[String]) -> Option<Column>,
) -> Result<Condition, String> {
    sql::translate(&parse::parse(text)?, resolve)
}
