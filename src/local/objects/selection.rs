//! The SQL for a filtered and sorted list.

use rusqlite::{Connection, params_from_iter, types::Value as Sql};

use super::{
    kind::{Field, Kind, MEMBERSHIP_FIELDS},
    record::Record,
};
use crate::local::{
    filter::{self, Column, Condition},
    limits,
    refusal::Refusal,
};

const SORTABLE: [&str; 5] = ["id", "name", "updated", "status", "type"];

/// Which list is meant.
#[derive(Clone, Copy)]
pub(super) enum Scope<'a> {
    All(&'static Kind),
    /// Those of the user or channel with this id.
    Memberships(&'static Kind, &'a str),
}

impl Scope<'_> {
    fn fields(self) -> &'static [Field] {
        match self {
            Self::All(kind) => kind.fields,
            Self::Memberships(..) => MEMBERSHIP_FIELDS,
        }
    }

    /// The column that tells the rows apart.
    fn id(self) -> String {
        match self {
            Self::All(_) => "r.id".to_owned(),
            Self::Memberships(owner, _) => format!("r.{}", owner.other.wire),
        }
    }

    /// The listed table is `r`. The other side of a membership is `o`, and sets `joined`.
    fn resolve(self, path: &[String], joined: &mut bool) -> Option<Column> {
        match (self, path) {
            (Self::All(_), [id]) if id == "id" => Some(Column::Text(self.id())),
            (Self::Memberships(owner, _), [side, rest @ ..]) if side == owner.other.wire => {
                if rest == ["id"] {
                    return Some(Column::Text(self.id()));
                }
                *joined = true;
                column("o", owner.other.fields, rest)
            }
            _ => column("r", self.fields(), path),
        }
    }
}

fn column(table: &str, fields: &[Field], path: &[String]) -> Option<Column> {
    match path {
        [map, key] if map == "custom" => {
            Some(Column::Custom(format!("{table}.custom"), key.clone()))
        }
        [name] if name == "updated" => Some(Column::Time(format!("{table}.updated"))),
        [name] => {
            let (known, _) = fields.iter().find(|(known, _)| known == name)?;
            Some(Column::Text(format!("{table}.{known}")))
        }
        _ => None,
    }
}

pub(super) struct Selection {
    fields: &'static [Field],
    id: String,
    /// `FROM … WHERE …`
    source: String,
    values: Vec<Sql>,
    order: String,
}

impl Selection {
    pub(super) fn new(
        keyset: &str,
        scope: Scope<'_>,
        filter: Option<&str>,
        sort: &[&str],
    ) -> Result<Self, Refusal> {
        let mut joined = false;
        let filter = filter.filter(|text| !text.trim().is_empty());
        let condition = match filter {
            Some(text) => filter::compile(text, &mut |path| scope.resolve(path, &mut joined))
                .map_err(|problem| Refusal::invalid("query", "filter", problem))?,
            None => Condition { sql: "TRUE".to_owned(), values: Vec::new() },
        };
        // A filter may name a few ids, which only the index by id finds quickly.
        let (index, order) = match indexed_order(scope, sort).filter(|_| filter.is_none()) {
            Some((index, order)) => (Some(index.to_owned()), order.to_owned()),
            None => (
                None,
                order(scope, sort, &mut joined)
                    .map_err(|problem| Refusal::invalid("query", "sort", problem))?,
            ),
        };
        let id = scope.id();
        let mut values = vec![Sql::Text(keyset.to_owned())];
        let rows = match scope {
            Scope::All(kind) => format!("{} r WHERE r.keyset = ?", kind.table),
            Scope::Memberships(Kind { wire, other, .. }, owner_id) => {
                values.push(Sql::Text(owner_id.to_owned()));
                // Joining only on demand lets an offset be skipped within the index.
                let join = if joined {
                    format!("LEFT JOIN {} o ON o.keyset = r.keyset AND o.id = {id}", other.table)
                } else {
                    String::new()
                };
                // Named, so that no filter can make the cost depend on other owners' rows.
                let index = index.unwrap_or_else(|| format!("memberships_by_{wire}"));
                format!(
                    "memberships r INDEXED BY {index} {join} \
                     WHERE r.keyset = ? AND r.{wire} = ? COLLATE BINARY"
                )
            }
        };
        values.extend(condition.values);
        let source = format!("FROM {rows} AND ({})", condition.sql);
        Ok(Self { fields: scope.fields(), id, source, values, order })
    }

    pub(super) fn count(&self, db: &Connection) -> Result<i64, Refusal> {
        let mut statement = db.prepare_cached(&format!("SELECT count(*) {}", self.source))?;
        statement.query_row(params_from_iter(&self.values), |row| row.get(0)).map_err(blame)
    }

    /// What `show` makes of each row's id and record.
    pub(super) fn rows<T>(
        &self,
        db: &Connection,
        offset: u32,
        limit: u32,
        show: impl Fn(String, Record) -> Result<T, Refusal>,
    ) -> Result<Vec<T>, Refusal> {
        let window = [Sql::from(limit), Sql::from(offset)];
        let mut statement = db.prepare_cached(&self.rows_sql())?;
        let id_column = statement.column_count() - 1;
        let rows = statement
            .query_map(params_from_iter(self.values.iter().chain(&window)), |row| {
                Ok((row.get(id_column)?, Record::read(row, self.fields)?))
            })?;
        rows.map(|row| row.map_err(blame).and_then(|(id, record)| show(id, record))).collect()
    }

    fn rows_sql(&self) -> String {
        let Self { id, source, order, .. } = self;
        let columns = Record::columns(self.fields);
        format!("SELECT {columns}, {id} {source} ORDER BY {order} LIMIT ? OFFSET ?")
    }
}

/// The index and the order, if this is one in which a channel's members need no sorting.
fn indexed_order(scope: Scope<'_>, keys: &[&str]) -> Option<(&'static str, &'static str)> {
    let (Scope::Memberships(owner, _), [key] | [key, "uuid.id" | "uuid.id:asc"]) = (scope, keys)
    else {
        return None;
    };
    Some(match key.strip_suffix(":asc").filter(|field| !field.contains(':')).unwrap_or(key) {
        _ if owner.is_user() => return None,
        "uuid.name" => ("members_by_name", "r.uuid_name IS NULL, r.uuid_name, r.uuid"),
        "uuid.name:desc" => {
            ("members_by_name_desc", "r.uuid_name IS NULL DESC, r.uuid_name DESC, r.uuid")
        }
        "updated" => ("members_by_update", "r.updated"),
        "updated:desc" => ("members_by_update", "r.updated DESC"),
        _ => return None,
    })
}

/// Ties always go by id, so that pages fit together.
fn order(scope: Scope<'_>, keys: &[&str], joined: &mut bool) -> Result<String, String> {
    if keys.len() > limits::SORT_KEYS {
        return Err(format!("There are more than {} sort keys.", limits::SORT_KEYS));
    }
    let mut terms = Vec::new();
    for key in keys {
        let (field, direction) = key.split_once(':').unwrap_or((key, "asc"));
        let direction = match direction.to_ascii_lowercase().as_str() {
            "asc" => "ASC NULLS LAST",
            "desc" => "DESC NULLS FIRST",
            _ => return Err(format!("{direction} is neither asc nor desc.")),
        };
        let path: Vec<_> = field.split('.').map(str::to_owned).collect();
        let sortable = path.last().is_some_and(|name| SORTABLE.contains(&name.as_str()));
        match scope.resolve(&path, joined).filter(|_| sortable) {
            Some(Column::Text(column) | Column::Time(column)) => {
                terms.push(format!("{column} COLLATE dictionary {direction}"));
            }
            _ => return Err(format!("This list cannot be sorted by {field}.")),
        }
    }
    terms.push(scope.id());
    Ok(terms.join(", "))
}

/// Whether types clash shows only while the filter runs.
fn blame(cause: rusqlite::Error) -> Refusal {
    if cause.to_string().contains(filter::TYPE_MISMATCH) {
        Refusal::invalid("query", "filter", filter::TYPE_MISMATCH)
    } else {
        cause.into()
    }
}

#[cfg(test)]
mod tests {
    use rusqlite::StatementStatus;

    use super::*;
    use crate::local::{
        objects::{CHANNEL, USER},
        store,
    };

    /// Channel `room` has 5,000 members, and user `u1` is in `others` more channels, each of which
    /// has a further member.
    fn database(others: u32) -> Connection {
        let db = store::open(None).unwrap().db;
        let numbers = |count| {
            format!("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT {count})")
        };
        let membership =
            "INSERT INTO memberships (keyset, uuid, channel, updated, eTag) SELECT 'k'";
        let user = "INSERT INTO users (keyset, id, name, updated, eTag) SELECT 'k'";
        let (members, others) = (numbers(5000), numbers(others));
        db.execute_batch(&format!(
            "{members} {membership}, 'u' || i, 'room', i, '' FROM n;
             {members} {user}, 'u' || i, 'N', i, '' FROM n;
             {others} {membership}, 'u1', 'c' || i, i, '' FROM n;
             {others} {membership}, 'v' || i, 'c' || i, i, '' FROM n;
             {others} {user}, 'v' || i, 'N', i, '' FROM n;"
        ))
        .unwrap();
        db
    }

    /// The rows found and the SQLite instructions spent: a cost that no busy machine can disturb.
    fn cost(db: &Connection, scope: Scope<'_>, filter: &str, sort: &[&str]) -> (usize, i32) {
        let selection = Selection::new("k", scope, Some(filter), sort).unwrap();
        let rows = selection.rows(db, 0, 100, |id, _| Ok(id)).unwrap().len();
        let statement = db.prepare_cached(&selection.rows_sql()).unwrap();
        (rows, statement.reset_status(StatementStatus::VmStep))
    }

    fn any_of(field: &str, prefix: &str) -> String {
        let terms: Vec<_> = (400..500).map(|n| format!("{field} == '{prefix}{n}'")).collect();
        terms.join(" || ")
    }

    #[test]
    fn an_indexed_order_is_the_sorted_one_after_any_writes() {
        let (db, mut random) = (store::open(None).unwrap().db, fastrand::Rng::with_seed(1));
        for step in 0..400 {
            let user = random.usize(..12);
            let name = random.choice(["NULL", "'Ann'", "'ann'", "'a-n'", "'Bob'"]).unwrap();
            let write = match random.u8(..6) {
                0 => format!("DELETE FROM users WHERE id = 'u{user}'"),
                1 => format!("DELETE FROM memberships WHERE uuid = 'u{user}'"),
                2 | 3 => format!(
                    "REPLACE INTO users (keyset, id, name, updated, eTag) VALUES ('k', 'u{user}', {name}, {step}, '')"
                ),
                _ => format!(
                    "REPLACE INTO memberships (keyset, uuid, channel, updated, eTag) VALUES ('k', 'u{user}', 'room', {step}, '')"
                ),
            };
            db.execute_batch(&write).unwrap();
            for sort in ["uuid.name", "uuid.name:desc", "updated", "updated:desc"] {
                let ids = |filter| {
                    let all =
                        Selection::new("k", Scope::Memberships(&CHANNEL, "room"), filter, &[sort]);
                    all.unwrap().rows(&db, 0, 100, |id, _| Ok(id)).unwrap()
                };
                assert_eq!(ids(None), ids(Some("uuid.id != ''")), "{sort} after {write}");
            }
        }
    }

    #[test]
    fn pages_and_lookups_by_id_read_only_their_own_rows() {
        let (small, large) = (database(500), database(5000));
        let (room, mine) = (Scope::Memberships(&CHANNEL, "room"), Scope::Memberships(&USER, "u1"));
        let visible = format!("!(channel.id LIKE 'x*') && ({})", any_of("channel.id", "c"));
        let cases: [(_, &str, &[&str], usize); 13] = [
            (room, "", &["uuid.name"], 100),
            (room, "", &["uuid.name:desc", "uuid.id:asc"], 100),
            (room, "", &["updated:asc", "uuid.id:asc"], 100),
            (room, "", &["updated:desc"], 100),
            (room, "", &[], 100),
            (room, "", &["uuid.id"], 100),
            (room, "", &["uuid.id:desc"], 100),
            (room, "uuid.name == 'N'", &[], 100),
            (room, "uuid.id == 'u4999'", &[], 1),
            (room, &any_of("uuid.id", "u"), &[], 100),
            (mine, &visible, &["updated:desc"], 100),
            (Scope::All(&USER), &any_of("id", "u"), &[], 100),
            (Scope::All(&USER), "id > 'u4'", &["id"], 100),
        ];
        for (scope, filter, sort, expected) in cases {
            let (rows, steps) = cost(&large, scope, filter, sort);
            assert_eq!(rows, expected, "{filter} {sort:?}");
            assert!(steps < 100 + 60 * i32::try_from(rows).unwrap(), "{steps}: {filter} {sort:?}");
            assert_eq!(cost(&small, scope, filter, sort), (rows, steps), "{filter} {sort:?}");
        }
    }
}
