//! The outbox of a browser's later tab: how it begins as a copy, and how it is merged into another.
//!
//! It goes by the schema, so that a new format needs nothing here.

use rusqlite::{Connection, Result, params_from_iter, types::Value};

use super::files;

/// Begins the name of a table that holds the rows with which the copy began.
const INHERITED: &str = "inherited_";

/// The copy keeps what the user has chosen, and nothing that the first tab is to send.
pub(super) fn branch_off(db: &Connection) -> Result<()> {
    db.execute_batch("DELETE FROM sends; DELETE FROM positions")?;
    for table in tables(db)? {
        let columns = columns(db, &table)?.join(", ");
        db.execute(
            &format!("CREATE TABLE {INHERITED}{table} AS SELECT {columns} FROM {table}"),
            [],
        )?;
    }
    files::rewrite(db)
}

/// Does to `into` what was done to `from` since it branched off. Both must be of one format.
pub(super) fn merge(from: &Connection, into: &Connection) -> Result<()> {
    let transaction = into.unchecked_transaction()?;
    for table in tables(into)? {
        let inherited = format!("{INHERITED}{table}");
        // A migration may since have added columns, or the whole table.
        let (old, all) = (columns(from, &inherited)?, columns(into, &table)?);
        let mut added = format!("SELECT {} FROM {table} this", all.join(", "));
        if !old.is_empty() {
            let same = each(&old, |column| format!("other.{column} IS this.{column}"), " AND ");
            let lacking = |table: &str| {
                format!(" WHERE NOT EXISTS (SELECT 1 FROM {table} other WHERE {same})")
            };
            let removed = format!("SELECT * FROM {inherited} this{}", lacking(&table));
            let matches = each(&old, |column| format!("{column} IS ?"), " AND ");
            for_each_row(from, &removed, into, &format!("DELETE FROM {table} WHERE {matches}"))?;
            added += &lacking(&inherited);
        }
        let values = each(&all, |_| "?".to_owned(), ", ");
        let insert = format!("REPLACE INTO {table} ({}) VALUES ({values})", all.join(", "));
        let order = if has_row_ids(into, &table)? { " ORDER BY this.rowid" } else { "" };
        for_each_row(from, &(added + order), into, &insert)?;
    }
    transaction.commit()
}

fn for_each_row(from: &Connection, query: &str, into: &Connection, change: &str) -> Result<()> {
    let (mut query, mut change) = (from.prepare(query)?, into.prepare(change)?);
    let mut rows = query.query([])?;
    while let Some(row) = rows.next()? {
        let values = (0..change.parameter_count()).map(|column| row.get::<_, Value>(column));
        change.execute(params_from_iter(values.collect::<Result<Vec<_>>>()?))?;
    }
    Ok(())
}

fn each(columns: &[String], clause: impl Fn(&String) -> String, separator: &str) -> String {
    columns.iter().map(clause).collect::<Vec<_>>().join(separator)
}

fn tables(db: &Connection) -> Result<Vec<String>> {
    let sql = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name != 'owner'
               AND name NOT GLOB 'sqlite_*' AND name NOT GLOB ? || '*' ORDER BY rowid";
    db.prepare(sql)?.query_map([INHERITED], |row| row.get(0))?.collect()
}

/// Without the row's number, which each file gives out for itself.
fn columns(db: &Connection, table: &str) -> Result<Vec<String>> {
    let sql = r#"SELECT '"' || name || '"' FROM pragma_table_info(?1)
                 WHERE NOT (type = 'INTEGER' AND pk = 1
                            AND (SELECT max(pk) FROM pragma_table_info(?1)) = 1) ORDER BY cid"#;
    db.prepare(sql)?.query_map([table], |row| row.get(0))?.collect()
}

fn has_row_ids(db: &Connection, table: &str) -> Result<bool> {
    db.query_row("SELECT NOT wr FROM pragma_table_list(?)", [table], |row| row.get(0))
}

#[cfg(test)]
mod tests {
    use std::{fs, time::SystemTime};

    use super::*;
    use crate::{
        config::Config,
        model::Content,
        store::{
            Choice, JournalEntry, MuteState,
            sqlite::{OUTBOX, files::Identity, outbox_file::OutboxFile},
        },
        unsent::Unsent,
    };

    #[test]
    fn a_later_tab_inherits_choices_but_no_send_and_hands_back_only_its_changes() {
        let identity = Identity::new(&Config::new("sub", "alice"), "http://127.0.0.1:9");
        let [first, later] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let open = |tab: &tempfile::TempDir| OutboxFile::open(tab.path(), &identity).unwrap();
        let queue = |file: &OutboxFile, id: &str| {
            let (user, content) = (&identity.user, Content::new(id.into()));
            let send = Unsent::new(id.into(), user, "room".into(), content, SystemTime::now());
            file.write(&JournalEntry::Queued(send)).unwrap();
        };
        let mute = |user: &str| Choice::Mute(user.into(), Some(MuteState::Muted));
        let unmute = |user: &str| Choice::Mute(user.into(), None);

        let mut file = open(&first).0;
        queue(&file, "one");
        file.choose(&[mute("ann"), mute("bob"), mute("cy")]).unwrap();
        fs::copy(first.path().join(OUTBOX), later.path().join(OUTBOX)).unwrap();
        branch_off(open(&later).0.connection()).unwrap();
        let (mut copy, unsent, chosen) = open(&later);
        assert_eq!((unsent.sends.len(), chosen.mutes.len()), (0, 3));

        queue(&copy, "two");
        queue(&copy, "three");
        copy.choose(&[unmute("ann"), mute("dee")]).unwrap();
        file.choose(&[unmute("bob")]).unwrap();
        merge(copy.connection(), file.connection()).unwrap();
        drop(file);

        let (_, unsent, chosen) = open(&first);
        assert!(unsent.sends.iter().map(|send| &send.id).eq(["one", "two", "three"]));
        assert!(chosen.mutes.keys().map(ToString::to_string).eq(["cy", "dee"]));
    }
}
