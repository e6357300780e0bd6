//! The outbox on disk. It is never dropped, and every format of it opens in every later release.

use std::{
    path::PathBuf,
    time::{Duration, SystemTime},
};

use rusqlite::{Connection, Row, TransactionBehavior, params};
use serde_json::Value;

use super::{
    files::{self, Identity},
    seal::Seal,
};
use crate::{
    model::{Content, Error, ErrorKind, Progress, Refusal, Result, Upload},
    store::journal::{JournalEntry, Recovered, StoredSend},
};

/// "pnob"
const APPLICATION_ID: i32 = 0x706E_6F62;
/// The one at index `n` turns format `n` into the next. A released step never changes.
const MIGRATIONS: &[&str] = &[include_str!("outbox-1.sql"), include_str!("outbox-2.sql")];
/// Long enough for a client that has just been dropped to let go.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct OutboxFile {
    db: Connection,
    path: PathBuf,
    seal: Seal,
}

impl OutboxFile {
    /// Takes the lock that guards the whole store. A file that is refused is not written to.
    pub(super) fn open(path: PathBuf, identity: &Identity) -> Result<(Self, Recovered)> {
        Self::open_at(path, identity, MIGRATIONS)
    }

    fn open_at(
        path: PathBuf,
        identity: &Identity,
        migrations: &[&str],
    ) -> Result<(Self, Recovered)> {
        let mut db = files::open_private(&path)?;
        match prepare(&mut db, identity, migrations) {
            Ok(Ok(recovered)) => {
                files::keep_private(&path);
                Ok((Self { db, path, seal: identity.seal.clone() }, recovered))
            }
            Ok(Err(refusal)) => Err(files::unusable(&path, refusal)),
            Err(cause) => Err(files::explain(&path, &cause)),
        }
    }

    pub(super) fn write(&self, entry: &JournalEntry) -> Result<()> {
        self.apply(entry).map(drop).map_err(|cause| files::explain(&self.path, &cause))
    }

    pub(super) fn delete(self) -> Result<()> {
        drop(self.db);
        files::delete(&self.path)
    }

    fn apply(&self, entry: &JournalEntry) -> rusqlite::Result<usize> {
        let db = &self.db;
        match entry {
            JournalEntry::Queued(send) => {
                let transaction = db.unchecked_transaction()?;
                let sql = "INSERT INTO sends (id, channel, payload, options, queued_at) VALUES (?, ?, '', '', ?)
                           ON CONFLICT (id) DO UPDATE SET failure = NULL, failure_status = NULL";
                let rows = db.execute(sql, params![send.id.as_str(), send.channel.as_str(), to_millis(send.queued_at)])?;
                write_content(db, &self.seal, &send.id, &send.content)?;
                transaction.commit().map(|()| rows)
            }
            JournalEntry::Attempted(id, at) => db.execute("UPDATE sends SET attempted_at = ? WHERE id = ?", params![at.map(to_millis), id.as_str()]),
            JournalEntry::Failed(id, error) => db.execute(
                "UPDATE sends SET attempted_at = NULL, failure = ?, failure_status = ? WHERE id = ?",
                params![error.message(), error.status(), id.as_str()],
            ),
            JournalEntry::Sent(id, at) => db.execute("UPDATE sends SET sent_at = ? WHERE id = ?", params![files::to_integer(*at), id.as_str()]),
            JournalEntry::Removed(id) => db.execute("DELETE FROM sends WHERE id = ?", [id.as_str()]),
            JournalEntry::Position(channel, Some(position)) => db.execute("REPLACE INTO positions VALUES (?, ?)", params![channel.as_str(), files::to_integer(*position)]),
            JournalEntry::Position(channel, None) => db.execute("DELETE FROM positions WHERE channel = ?", [channel.as_str()]),
        }
    }
}

/// The inner error says why a sound file is not this client's to use.
fn prepare(
    db: &mut Connection,
    identity: &Identity,
    migrations: &[&str],
) -> rusqlite::Result<Result<Recovered, String>> {
    db.busy_timeout(LOCK_PATIENCE)?;
    db.execute_batch(
        "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON",
    )?;
    // Under an exclusive lock the default mode would leave old pages in the journal.
    db.pragma_update(None, "journal_mode", "TRUNCATE")?;
    let transaction = db.transaction_with_behavior(TransactionBehavior::Exclusive)?;
    let (application, format) = files::header(&transaction)?;
    let is_new = transaction
        .query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get(0))?
        && application == 0;
    if !is_new && application != APPLICATION_ID {
        return Ok(Err("is another program's file".to_owned()));
    }
    let Some(steps) = migrations.get(format as usize..) else {
        return Ok(Err(format!(
            "has format {format}, from a newer release. This one reads up to {}",
            migrations.len()
        )));
    };
    let check: String = transaction.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    if check != "ok" {
        return Err(files::damage(check));
    }
    steps.iter().try_for_each(|step| transaction.execute_batch(step))?;
    if is_new {
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        identity.write(&transaction)?;
    }
    if let Some(mismatch) = identity.mismatch(&transaction)? {
        return Ok(Err(mismatch));
    }
    if !can_unseal(&transaction, &identity.seal)? {
        return Ok(Err("holds messages that were queued under another cipher key".to_owned()));
    }
    let recovered = read_all(&transaction, &identity.seal)?;
    if identity.seal.cipher.is_some() {
        // They may be from before there was a key.
        recovered.sends.iter().try_for_each(|send| {
            write_content(&transaction, &identity.seal, &send.id, &send.content)
        })?;
    }
    // Written every time, which shows now whether the directory can be written at all.
    transaction.pragma_update(None, "user_version", migrations.len().to_string())?;
    transaction.commit()?;
    Ok(Ok(recovered))
}

fn can_unseal(db: &Connection, seal: &Seal) -> rusqlite::Result<bool> {
    let first: Option<String> =
        db.query_row("SELECT min(payload) FROM sends", [], |row| row.get(0))?;
    Ok(first.is_none_or(|payload| !Seal::is_on(&payload) || seal.read::<Value>(&payload).is_ok()))
}

fn write_content(
    db: &Connection,
    seal: &Seal,
    id: &str,
    content: &Content,
) -> rusqlite::Result<()> {
    let meta = content.meta.as_ref().map(|meta| seal.write(meta)).transpose()?;
    db.execute(
        "UPDATE sends SET payload = ?, meta = ?, options = ? WHERE id = ?",
        params![seal.write(&content.payload)?, meta, seal.write(&content.options)?, id],
    )?;
    for (position, upload) in (0_i64..).zip(&content.uploads) {
        let label = seal.write(&(&upload.name, &upload.mime_type))?;
        db.execute(
            "REPLACE INTO files VALUES (?, ?, ?, ?)",
            params![id, position, label, seal.write_bytes(&upload.data)?],
        )?;
    }
    Ok(())
}

fn read_uploads(db: &Connection, seal: &Seal, id: &str) -> rusqlite::Result<Vec<Upload>> {
    let upload = |row: &Row<'_>| {
        let (label, data): (String, Vec<u8>) = row.try_into()?;
        let (name, mime_type) = seal.read(&label)?;
        let data = if Seal::is_on(&label) { seal.read_bytes(&data)? } else { data };
        Ok(Upload { name, mime_type, data: data.into(), progress: Progress::default() })
    };
    db.prepare_cached("SELECT label, data FROM files WHERE send = ? ORDER BY position")?
        .query_map([id], upload)?
        .collect()
}

fn read_all(db: &Connection, seal: &Seal) -> rusqlite::Result<Recovered> {
    let mut sends = db.prepare("SELECT * FROM sends ORDER BY sequence")?;
    let mut positions = db.prepare("SELECT channel, timetoken FROM positions")?;
    let position =
        |row: &Row<'_>| Ok((row.get::<_, String>(0)?.into(), files::to_timetoken(row.get(1)?)));
    Ok(Recovered {
        sends: sends.query_map([], |row| read_send(db, seal, row))?.collect::<Result<_, _>>()?,
        positions: positions.query_map([], position)?.collect::<Result<_, _>>()?,
    })
}

fn read_send(db: &Connection, seal: &Seal, row: &Row<'_>) -> rusqlite::Result<StoredSend> {
    let text = |column| row.get::<_, String>(column);
    let meta: Option<String> = row.get("meta")?;
    let status: Option<u16> = row.get("failure_status")?;
    let failure = row.get::<_, Option<String>>("failure")?.map(|message| match status {
        Some(status) => Error::refused(message, Refusal { status, ..Refusal::default() }),
        None => Error::new(ErrorKind::InvalidInput, message),
    });
    Ok(StoredSend {
        id: text("id")?.into(),
        channel: text("channel")?.into(),
        content: Content {
            payload: seal.read(&text("payload")?)?,
            meta: meta.as_deref().map(|meta| seal.read(meta)).transpose()?,
            uploads: read_uploads(db, seal, &text("id")?)?,
            options: seal.read(&text("options")?)?,
        },
        queued_at: from_millis(row.get("queued_at")?),
        attempted_at: row.get::<_, Option<_>>("attempted_at")?.map(from_millis),
        sent_at: row.get::<_, Option<_>>("sent_at")?.map(files::to_timetoken),
        failure,
    })
}

fn to_millis(time: SystemTime) -> i64 {
    let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    i64::try_from(since_epoch.as_millis()).unwrap_or(i64::MAX)
}

fn from_millis(millis: i64) -> SystemTime {
    let since_epoch = Duration::from_millis(u64::try_from(millis).unwrap_or(0));
    SystemTime::UNIX_EPOCH.checked_add(since_epoch).unwrap_or(SystemTime::UNIX_EPOCH)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{config::Config, unsent::Unsent};

    #[test]
    fn a_migration_keeps_every_send_and_one_that_fails_changes_nothing() {
        let directory = tempfile::tempdir().unwrap();
        let identity = Identity::new(&Config::new("sub", "alice"), "http://127.0.0.1:9");
        let open = |later: &[&str]| {
            OutboxFile::open_at(
                directory.path().join("outbox.db"),
                &identity,
                &[MIGRATIONS, later].concat(),
            )
        };
        let content = Content::new("kept".into());
        let send = Unsent::new(
            "id".into(),
            &identity.user,
            "room".into(),
            content.clone(),
            SystemTime::now(),
        );
        open(&[]).unwrap().0.write(&JournalEntry::Queued(send)).unwrap();

        assert!(open(&["DELETE FROM sends; no such statement"]).is_err());
        assert_eq!(open(&[]).unwrap().1.sends[0].content, content);
        assert_eq!(
            open(&["ALTER TABLE sends ADD COLUMN later TEXT"]).unwrap().1.sends[0].content,
            content
        );
        assert!(open(&[]).err().unwrap().message().contains("newer release"));
    }
}
