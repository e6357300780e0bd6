//! Queued messages and read positions, as rows of the outbox's file.

use std::time::{Duration, SystemTime};

use rusqlite::{Connection, Result, Row, params};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::json;
use smol_str::SmolStr;

use super::{
    files::{self, text_at},
    seal::Seal,
};
use crate::{
    model::{Content, Error, ErrorKind, Progress, Refusal, Timetoken, Upload},
    store::journal::{JournalEntry, Recovered, StoredSend},
    unsent::Unsent,
};

/// `serde_json` takes an object that begins so for one of its own, and reads it as another value.
const MISREAD_OBJECT: &str = r#"{"$serde_json::private::RawValue":"#;

pub(super) fn apply(db: &Connection, seal: &Seal, entry: &JournalEntry) -> Result<()> {
    match entry {
        JournalEntry::Queued(send) => insert(db, seal, send, None),
        JournalEntry::FollowUp(send, at) => insert(db, seal, send, Some(*at)),
        JournalEntry::Attempted(id, at) => db.execute(
            "UPDATE sends SET attempted_at = ? WHERE id = ?",
            params![at.map(to_millis), id.as_str()],
        ),
        JournalEntry::Failed(id, error) => db.execute(
            "UPDATE sends SET attempted_at = NULL, failure = ?, failure_status = ? WHERE id = ?",
            params![error.message(), error.status(), id.as_str()],
        ),
        JournalEntry::Sent(id, at) => db.execute(
            "UPDATE sends SET sent_at = ? WHERE id = ?",
            params![files::to_integer(*at), id.as_str()],
        ),
        JournalEntry::Removed(id) => db.execute("DELETE FROM sends WHERE id = ?", [id.as_str()]),
        JournalEntry::Position(channel, Some(position)) => db.execute(
            "REPLACE INTO positions VALUES (?, ?)",
            params![channel.as_str(), files::to_integer(*position)],
        ),
        JournalEntry::Position(channel, None) => {
            db.execute("DELETE FROM positions WHERE channel = ?", [channel.as_str()])
        }
    }
    .map(drop)
}

fn insert(
    db: &Connection,
    seal: &Seal,
    send: &Unsent,
    sent_at: Option<Timetoken>,
) -> Result<usize> {
    let transaction = db.unchecked_transaction()?;
    let sql = "INSERT INTO sends (id, channel, payload, options, queued_at, sent_at)
               VALUES (?, ?, '', '', ?, ?)
               ON CONFLICT (id) DO UPDATE SET failure = NULL, failure_status = NULL";
    let (queued_at, sent_at) = (to_millis(send.queued_at), sent_at.map(files::to_integer));
    let rows =
        db.execute(sql, params![send.id.as_str(), send.channel.as_str(), queued_at, sent_at])?;
    write_content(db, seal, &send.id, &send.content)?;
    super::draft_rows::end_with(db, send)?;
    transaction.commit().map(|()| rows)
}

fn write_content(db: &Connection, seal: &Seal, id: &str, content: &Content) -> Result<()> {
    let meta = content.meta.as_ref().map(|meta| seal.write(meta)).transpose()?;
    db.execute(
        "UPDATE sends SET payload = ?, meta = ?, options = ? WHERE id = ?",
        params![seal.write(&content.payload)?, meta, seal.write(&content.options)?, id],
    )?;
    db.execute("DELETE FROM files WHERE send = ?", [id])?;
    for (position, upload) in (0_i64..).zip(&content.uploads) {
        let label = seal.write(&(&upload.name, &upload.mime_type))?;
        db.execute(
            "INSERT INTO files VALUES (?, ?, ?, ?)",
            params![id, position, label, seal.write_bytes(&upload.data)?],
        )?;
    }
    Ok(())
}

/// Whether there are encrypted sends, and no part of any opens with this key.
pub(super) fn are_under_another_key(db: &Connection, seal: &Seal) -> Result<bool> {
    let sql = "SELECT payload FROM sends UNION ALL SELECT options FROM sends";
    let mut texts: Vec<_> =
        db.prepare(sql)?.query_map([], |row| text_at(row, 0))?.collect::<Result<_>>()?;
    texts.retain(|text| text.as_deref().is_some_and(Seal::is_on));
    let opens = |text: &String| seal.read::<serde::de::IgnoredAny>(text).is_ok();
    Ok(!texts.is_empty() && !texts.iter().flatten().any(opens))
}

/// Encrypts the files that were queued before there was a key.
pub(super) fn seal_files(db: &Connection, seal: &Seal) -> Result<()> {
    let sql = "SELECT rowid FROM files WHERE label NOT LIKE '!%'";
    let ids: Vec<i64> = db.prepare(sql)?.query_map([], |row| row.get(0))?.collect::<Result<_>>()?;
    for id in ids {
        let sql = "SELECT CAST(label AS BLOB), data FROM files WHERE rowid = ?";
        let (label, data): (Vec<u8>, Vec<u8>) = db.query_row(sql, [id], |row| row.try_into())?;
        db.execute(
            "UPDATE files SET label = ?, data = ? WHERE rowid = ?",
            params![seal.encrypt_text(&label)?, seal.write_bytes(&data)?, id],
        )?;
    }
    Ok(())
}

/// Also gives the ids of the sends of which not even the text can be read.
pub(super) fn read_all(db: &Connection, seal: &Seal) -> Result<(Recovered, Vec<SmolStr>)> {
    let (mut recovered, mut textless) = (Recovered::default(), Vec::new());
    let mut sends = db.prepare("SELECT * FROM sends ORDER BY sequence")?;
    for send in sends.query_map([], |row| read_send(db, seal, row))? {
        let (send, loss) = send?;
        textless.extend((loss == Some(Loss::Text)).then(|| send.id.clone()));
        recovered.sends.push(send);
    }
    let position = |row: &Row<'_>| {
        Ok((text_at(row, 0)?.unwrap_or_default().into(), files::to_timetoken(row.get(1)?)))
    };
    let mut positions = db.prepare("SELECT channel, timetoken FROM positions")?;
    recovered.positions = positions.query_map([], position)?.collect::<Result<_>>()?;
    Ok((recovered, textless))
}

/// The part of a send that cannot be read. The gravest is first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Loss {
    Text,
    Payload,
    File,
    Meta,
    Options,
}

impl Loss {
    pub(super) fn error(self) -> Error {
        let part = match self {
            Self::Text => "its text cannot be read, so it can only be cancelled",
            Self::Payload => "only the text of its payload can be read, and a retry sends that",
            Self::File => "one of its files cannot be read, and a retry goes without that",
            Self::Meta => "its meta cannot be read, and a retry goes without that",
            Self::Options => "its options cannot be read, and a retry goes without them",
        };
        Error::new(ErrorKind::Store, format!("the store holds this message, but {part}"))
    }
}

/// One that cannot be read whole is given as failed, with the rest of it. Its row stays as it is.
fn read_send(db: &Connection, seal: &Seal, row: &Row<'_>) -> Result<(StoredSend, Option<Loss>)> {
    let text = |column| text_at(row, column).map(Option::unwrap_or_default);
    let (content, loss) = read_content(db, seal, row)?;
    let status: Option<u16> = row.get("failure_status").unwrap_or(None);
    let refusal = text_at(row, "failure")?.map(|message| match status {
        Some(status) => Error::refused(message, Refusal { status, ..Refusal::default() }),
        None => Error::new(ErrorKind::InvalidInput, message),
    });
    let send = StoredSend {
        id: text("id")?.into(),
        channel: text("channel")?.into(),
        content,
        queued_at: from_millis(row.get("queued_at")?),
        attempted_at: row.get::<_, Option<_>>("attempted_at")?.map(from_millis),
        sent_at: row.get::<_, Option<_>>("sent_at")?.map(files::to_timetoken),
        failure: loss.map(Loss::error).or(refusal),
    };
    Ok((send, loss))
}

fn read_content(db: &Connection, seal: &Seal, row: &Row<'_>) -> Result<(Content, Option<Loss>)> {
    /// Other keys are skipped unparsed, however deep they are.
    #[derive(Deserialize)]
    struct TextOnly {
        text: String,
    }

    let text = |column| text_at(row, column).map(Option::unwrap_or_default);
    let mut losses = Vec::new();
    let stored = text("payload")?;
    let payload = read_exactly(seal, &stored).unwrap_or_else(|| {
        let salvaged = seal.read::<TextOnly>(&stored).ok().map(|only| only.text);
        losses.push(if salvaged.is_some() { Loss::Payload } else { Loss::Text });
        json!({ "type": "text", "text": salvaged.unwrap_or_default() })
    });
    let mut content = Content::new(payload);
    if let Some(stored) = text_at(row, "meta")? {
        content.meta = read_exactly(seal, &stored);
        losses.extend(content.meta.is_none().then_some(Loss::Meta));
    }
    match read_exactly(seal, &text("options")?) {
        Some(options) => content.options = options,
        None => losses.push(Loss::Options),
    }
    let mut uploads =
        db.prepare_cached("SELECT label, data FROM files WHERE send = ? ORDER BY position")?;
    for upload in uploads.query_map([text("id")?], |row| Ok(read_upload(seal, row).ok()))? {
        match upload? {
            Some(upload) => content.uploads.push(upload),
            None => losses.push(Loss::File),
        }
    }
    Ok((content, losses.into_iter().min()))
}

/// Nothing, rather than a value other than the one that was queued.
fn read_exactly<T: DeserializeOwned>(seal: &Seal, stored: &str) -> Option<T> {
    let json = seal.open(stored).ok().filter(|json| !json.contains(MISREAD_OBJECT))?;
    serde_json::from_str(&json).ok()
}

fn read_upload(seal: &Seal, row: &Row<'_>) -> Result<Upload> {
    let (label, data): (String, Vec<u8>) = row.try_into()?;
    let (name, mime_type) = seal.read(&label)?;
    let data = if Seal::is_on(&label) { seal.read_bytes(&data)? } else { data };
    Ok(Upload { name, mime_type, data: data.into(), progress: Progress::default() })
}

fn to_millis(time: SystemTime) -> i64 {
    let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    i64::try_from(since_epoch.as_millis()).unwrap_or(i64::MAX)
}

fn from_millis(millis: i64) -> SystemTime {
    let since_epoch = Duration::from_millis(u64::try_from(millis).unwrap_or(0));
    SystemTime::UNIX_EPOCH.checked_add(since_epoch).unwrap_or(SystemTime::UNIX_EPOCH)
}
