//! The SQL functions that translated filters call.

use rusqlite::{
    Connection, Error,
    functions::{Context, FunctionFlags},
    types::Value as Sql,
};
use serde_json::{Map, Value};

/// The message of the SQL error that a comparison across types raises.
pub(in crate::local) const TYPE_MISMATCH: &str =
    "A custom value has another type than the value it is compared with.";

pub(in crate::local) fn register_functions(db: &Connection) -> rusqlite::Result<()> {
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    db.create_scalar_function("custom_value", 3, flags, |context| custom_value(context))?;
    db.create_scalar_function("fits_pattern", 2, flags, |context| {
        let pieces = context.get_or_create_aux(1, |pattern| pattern.as_str().map(pieces))?;
        Ok(context.get::<Option<String>>(0)?.map(|text| fits(&text, &pieces)))
    })
}

/// `custom_value(map, key, type)`. SQLite's own JSON paths cannot name every key.
fn custom_value(context: &Context<'_>) -> rusqlite::Result<Sql> {
    let Some(map) = context.get::<Option<String>>(0)? else { return Ok(Sql::Null) };
    let mut map: Map<String, Value> =
        serde_json::from_str(&map).map_err(|cause| Error::UserFunctionError(cause.into()))?;
    let value = map.remove(&context.get::<String>(1)?).unwrap_or_default();
    match (value, context.get::<String>(2)?.as_str()) {
        (Value::Null, _) => Ok(Sql::Null),
        (_, "any") => Ok(Sql::Integer(1)),
        (Value::Bool(flag), "boolean") => Ok(Sql::Integer(flag.into())),
        (Value::String(text), "string") => Ok(Sql::Text(text)),
        (Value::Number(number), "number") => Ok(number
            .as_i64()
            .map(Sql::Integer)
            .or(number.as_f64().map(Sql::Real))
            .unwrap_or(Sql::Null)),
        _ => Err(Error::UserFunctionError(TYPE_MISMATCH.into())),
    }
}

/// The literal texts between a pattern's wildcards.
pub(super) fn pieces(pattern: &str) -> Vec<String> {
    let (mut pieces, mut piece) = (Vec::new(), String::new());
    let mut characters = pattern.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '*' => pieces.push(std::mem::take(&mut piece)),
            '\\' => piece.push(characters.next_if(|c| matches!(c, '*' | '\\')).unwrap_or('\\')),
            _ => piece.push(character),
        }
    }
    pieces.push(piece);
    pieces
}

/// Taking the first place where each piece fits is always right, so nothing backtracks.
fn fits(text: &str, pieces: &[String]) -> bool {
    let [first, middle @ .., last] = pieces else {
        return pieces.first().is_some_and(|only| only == text);
    };
    let inside =
        text.strip_prefix(first.as_str()).and_then(|rest| rest.strip_suffix(last.as_str()));
    inside.is_some_and(|inside| {
        middle
            .iter()
            .try_fold(inside, |rest, piece| Some(rest.split_once(piece.as_str())?.1))
            .is_some()
    })
}
