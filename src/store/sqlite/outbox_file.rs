//! The outbox on disk. It is never dropped, and every format of it opens in every later release.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use rusqlite::{Connection, TransactionBehavior, params};
use smol_str::SmolStr;

use super::{
    CACHE, OUTBOX,
    cache_file::CacheFile,
    choice_rows::ChoiceRows,
    draft_rows::{self, DraftChanges},
    files::{self, Identity},
    seal::Seal,
    send_rows::{self, Loss},
};
use crate::{
    model::{ChannelId, Error, Result, Timetoken},
    store::{
        choices::{Choice, Chosen},
        journal::{JournalEntry, Recovered},
    },
};

/// "pnob"
const APPLICATION_ID: i32 = 0x706E_6F62;
/// The one at index `n` turns format `n` into the next. A released step never changes.
const MIGRATIONS: &[&str] = &[
    include_str!("outbox-1.sql"),
    include_str!("outbox-2.sql"),
    include_str!("outbox-3.sql"),
    include_str!("outbox-4.sql"),
];
/// Before it, the mutes were in the cache.
const FIRST_FORMAT_WITH_CHOICES: u32 = 3;
/// Long enough for a client that has just been dropped to let go.
pub(super) const LOCK_PATIENCE: Duration = Duration::from_secs(1);
/// A rewrite takes as much memory as the file has bytes, and holds up `queue_text`.
const MOST_BYTES_TO_REWRITE: u64 = 64 << 20;
/// Each table and column that holds JSON, but for the files' labels.
const SEALED_COLUMNS: [(&str, &str); 7] = [
    ("sends", "payload"),
    ("sends", "meta"),
    ("sends", "options"),
    ("choices", "subject"),
    ("choices", "value"),
    ("drafts", "text"),
    ("drafts", "quote"),
];

pub(super) struct OutboxFile {
    db: Connection,
    path: PathBuf,
    seal: Seal,
    choices: ChoiceRows,
    /// Sends that a retry would replace with an empty text.
    textless: Vec<SmolStr>,
}

/// Why a file is not opened.
enum Obstacle {
    Sqlite(rusqlite::Error),
    /// It is sound, but not this client's to use.
    Refusal(String),
    Cache(Error),
}

impl From<rusqlite::Error> for Obstacle {
    fn from(cause: rusqlite::Error) -> Self {
        Self::Sqlite(cause)
    }
}

impl OutboxFile {
    /// Takes the lock that guards the whole store. A file that is refused is not written to.
    pub(super) fn open(directory: &Path, identity: &Identity) -> Result<(Self, Recovered, Chosen)> {
        Self::open_at(directory, identity, MIGRATIONS)
    }

    fn open_at(
        directory: &Path,
        identity: &Identity,
        migrations: &[&str],
    ) -> Result<(Self, Recovered, Chosen)> {
        let (path, seal) = (directory.join(OUTBOX), identity.seal.clone());
        let mut db = files::open_private(&path)?;
        let mut load = || {
            configure(&db)?;
            let transaction = db.transaction_with_behavior(TransactionBehavior::Exclusive)?;
            migrate(&transaction, identity, migrations, &directory.join(CACHE))?;
            adopt_key(&transaction, &seal)?;
            let sends = send_rows::read_all(&transaction, &seal)?;
            let (choices, mut chosen) = ChoiceRows::load(&transaction, &seal)?;
            chosen.drafts = draft_rows::read_all(&transaction, &seal)?;
            transaction.commit()?;
            Ok((sends, (choices, chosen)))
        };
        let ((recovered, textless), (choices, chosen)) =
            load().map_err(|obstacle| match obstacle {
                Obstacle::Sqlite(cause) => files::explain(&path, &cause),
                Obstacle::Refusal(reason) => files::unusable(&path, reason),
                Obstacle::Cache(error) => error,
            })?;
        files::keep_private(&path);
        Ok((Self { db, path, seal, choices, textless }, recovered, chosen))
    }

    pub(super) fn write(&self, entry: &JournalEntry) -> Result<()> {
        if matches!(entry, JournalEntry::Queued(send) if self.textless.contains(&send.id)) {
            return Err(Loss::Text.error());
        }
        send_rows::apply(&self.db, &self.seal, entry)
            .map_err(|cause| files::explain(&self.path, &cause))
    }

    pub(super) fn choose(&mut self, choices: &[Choice]) -> Result<()> {
        self.choices
            .write(&self.db, &self.seal, choices)
            .map_err(|cause| files::explain(&self.path, &cause))
    }

    pub(super) fn shelve(&self, drafts: &DraftChanges) -> Result<()> {
        draft_rows::write(&self.db, &self.seal, drafts)
            .map_err(|cause| files::explain(&self.path, &cause))
    }

    /// A sent message keeps its row until its mentions are out.
    pub(super) fn erase(&self, channel: &ChannelId, message: Timetoken) -> Result<()> {
        let erase = || {
            let sql = "DELETE FROM sends WHERE channel = ? AND sent_at = ?";
            self.db.execute(sql, params![channel.as_str(), files::to_integer(message)])?;
            draft_rows::drop_quotes(&self.db, channel, message)?;
            if files::used_bytes(&self.db)? <= MOST_BYTES_TO_REWRITE {
                files::rewrite(&self.db)?;
            }
            Ok(())
        };
        erase().map_err(|cause| files::explain(&self.path, &cause))
    }

    #[cfg(any(test, target_family = "wasm"))]
    pub(super) fn connection(&mut self) -> &mut Connection {
        &mut self.db
    }

    pub(super) fn delete(self) -> Result<()> {
        drop(self.db);
        files::delete(&self.path)
    }
}

fn configure(db: &Connection) -> rusqlite::Result<()> {
    db.busy_timeout(LOCK_PATIENCE)?;
    // On Apple's systems a plain `fsync` leaves the data in the drive's own cache.
    db.execute_batch(
        "PRAGMA locking_mode = EXCLUSIVE; PRAGMA fullfsync = ON; PRAGMA synchronous = FULL;
         PRAGMA secure_delete = ON",
    )?;
    db.pragma_update(None, "journal_mode", files::JOURNAL_MODE)
}

fn migrate(
    db: &Connection,
    identity: &Identity,
    migrations: &[&str],
    cache: &Path,
) -> Result<(), Obstacle> {
    let (application, format) = files::header(db)?;
    let is_new = db.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| row.get(0))?
        && application == 0;
    if !is_new && application != APPLICATION_ID {
        return Err(Obstacle::Refusal("is another program's file".to_owned()));
    }
    let Some(steps) = migrations.get(format as usize..) else {
        return Err(Obstacle::Refusal(format!(
            "has format {format}, from a newer release. This one reads up to {}",
            migrations.len()
        )));
    };
    let check: String = db.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
    if check != "ok" {
        return Err(files::damage(check).into());
    }
    steps.iter().try_for_each(|step| db.execute_batch(step))?;
    if is_new {
        db.pragma_update(None, "application_id", APPLICATION_ID)?;
        identity.write(db)?;
    }
    if let Some(mismatch) = identity.mismatch(db)? {
        return Err(Obstacle::Refusal(mismatch));
    }
    // The mutes and the new format are committed together, and only then is the cache rebuilt.
    if format < FIRST_FORMAT_WITH_CHOICES
        && let Some(list) = CacheFile::old_mutes(cache, identity).map_err(Obstacle::Cache)?
    {
        ChoiceRows::keep_cached_mutes(db, &list)?;
    }
    // Written every time, which shows now whether the directory can be written at all.
    Ok(db.pragma_update(None, "user_version", migrations.len().to_string())?)
}

/// Makes this client's key the file's, and encrypts what is from before there was one.
fn adopt_key(db: &Connection, seal: &Seal) -> Result<(), Obstacle> {
    if !files::has_key(db, seal)? {
        if send_rows::are_under_another_key(db, seal)? {
            let reason = "holds messages that were queued under another cipher key";
            return Err(Obstacle::Refusal(reason.to_owned()));
        }
        files::record_key(db, seal)?;
    }
    if seal.cipher.is_some() {
        for (table, column) in SEALED_COLUMNS {
            seal_column(db, seal, table, column)?;
        }
        send_rows::seal_files(db, seal)?;
    }
    Ok(())
}

/// It does not parse the texts, so one that cannot be read is kept too.
fn seal_column(db: &Connection, seal: &Seal, table: &str, column: &str) -> rusqlite::Result<()> {
    let sql =
        format!("SELECT rowid, CAST({column} AS BLOB) FROM {table} WHERE {column} NOT LIKE '!%'");
    let clear: Vec<(i64, Vec<u8>)> =
        db.prepare(&sql)?.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?;
    let mut update = db.prepare(&format!("UPDATE {table} SET {column} = ? WHERE rowid = ?"))?;
    for (id, text) in clear {
        update.execute(params![seal.encrypt_text(&text)?, id])?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use super::*;
    use crate::{config::Config, model::Content, unsent::Unsent};

    fn identity() -> Identity {
        Identity::new(&Config::new("sub", "alice"), "http://127.0.0.1:9")
    }

    #[test]
    fn a_migration_keeps_every_send_and_one_that_fails_changes_nothing() {
        let (directory, identity) = (tempfile::tempdir().unwrap(), identity());
        let open = |later: &[&str]| {
            OutboxFile::open_at(directory.path(), &identity, &[MIGRATIONS, later].concat())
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

    #[test]
    fn writes_are_flushed_to_the_medium() {
        let directory = tempfile::tempdir().unwrap();
        let (file, ..) = OutboxFile::open(directory.path(), &identity()).unwrap();
        let pragma = |name| file.db.pragma_query_value(None, name, |row| row.get::<_, i64>(0));
        assert_eq!((pragma("fullfsync"), pragma("synchronous")), (Ok(1), Ok(2)));
    }
}
