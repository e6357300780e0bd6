//! Saved drafts, as rows of the outbox's file.

use std::sync::{Arc, Weak};

use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use parking_lot::Mutex;
use rusqlite::{Connection, Result, Row, params};

use super::{
    SqliteStore,
    files::{text_at, to_integer},
    seal::Seal,
};
use crate::{
    conventions::references::thread_id,
    model::{self, ChannelId, Map, RichText, Timetoken},
    store::drafts::{DraftShelf, SavedDraft},
    unsent::Unsent,
};

/// `None` removes the channel's draft.
pub(super) type DraftChanges = Map<ChannelId, Option<SavedDraft>>;

/// The saves that wait for the disk. They share one write, however fast the user types.
pub(super) struct Batch {
    /// Its task owns them, so the batch is over once that has taken them or has been dropped.
    changes: Weak<Mutex<Option<DraftChanges>>>,
    written: Shared<BoxFuture<'static, model::Result<()>>>,
}

impl DraftShelf for SqliteStore {
    fn shelve(
        &self,
        channel: ChannelId,
        draft: Option<SavedDraft>,
    ) -> BoxFuture<'static, model::Result<()>> {
        let mut latest = self.drafts.lock();
        if let Some(batch) = latest.as_ref()
            && let Some(changes) = batch.changes.upgrade()
            && let Some(changes) = changes.lock().as_mut()
        {
            changes.insert(channel, draft);
            return batch.written.clone().boxed();
        }
        let owned = Arc::new(Mutex::new(Some(Map::from_iter([(channel, draft)]))));
        let changes = Arc::downgrade(&owned);
        let writing = self.outbox.run(move |file| {
            let changes = owned.lock().take().unwrap_or_default();
            file.as_ref().map_or(Ok(()), |file| file.shelve(&changes))
        });
        latest.insert(Batch { changes, written: writing.shared() }).written.clone().boxed()
    }
}

/// A row whose text cannot be read is left as it is, since it may be under another cipher key. One
/// whose quote cannot be read is given without.
pub(super) fn read_all(db: &Connection, seal: &Seal) -> Result<Map<ChannelId, SavedDraft>> {
    let read = |row: &Row<'_>| {
        let rich: RichText = seal.read(&text_at(row, "text").ok()??).ok()?;
        let quote = text_at(row, "quote").ok()?.and_then(|quote| seal.read(&quote).ok());
        let (revision, lineage) = (row.get("revision").ok()?, fastrand::u64(..));
        let is_empty = rich.text.is_empty() && quote.is_none();
        let draft = SavedDraft { revision, lineage, rich, quote, attachments: Vec::new() };
        (!is_empty).then_some((ChannelId::from(text_at(row, "channel").ok()??), draft))
    };
    let mut rows = db.prepare("SELECT * FROM drafts")?;
    rows.query_map([], |row| Ok(read(row)))?.filter_map(Result::transpose).collect()
}

pub(super) fn write(db: &Connection, seal: &Seal, changes: &DraftChanges) -> Result<()> {
    let transaction = db.unchecked_transaction()?;
    for (channel, draft) in changes {
        let Some(SavedDraft { revision, rich, quote, .. }) = draft else {
            db.execute("DELETE FROM drafts WHERE channel = ?", [channel.as_str()])?;
            continue;
        };
        let quoted = quote.as_ref().map(|quote| to_integer(quote.timetoken));
        let quote = quote.as_ref().map(|quote| seal.write(quote)).transpose()?;
        db.prepare_cached("REPLACE INTO drafts VALUES (?, ?, ?, ?, ?)")?.execute(params![
            channel.as_str(),
            revision,
            seal.write(rich)?,
            quoted,
            quote
        ])?;
    }
    transaction.commit()
}

/// Call it in the transaction that records `send`, so that a crash leaves one of the two.
pub(super) fn end_with(db: &Connection, send: &Unsent) -> Result<()> {
    let Some(revision) = send.content.options.ends_draft else { return Ok(()) };
    let sql = "DELETE FROM drafts WHERE channel = ? AND revision <= ?";
    db.execute(sql, params![send.channel.as_str(), revision]).map(drop)
}

/// Drops the quotes of a message, and of those in its thread.
pub(super) fn drop_quotes(db: &Connection, channel: &ChannelId, message: Timetoken) -> Result<()> {
    let sql = "UPDATE drafts SET quoted = NULL, quote = NULL WHERE channel = ? AND quoted = ? OR channel = ?";
    let thread = thread_id(channel, message);
    db.execute(sql, params![channel.as_str(), to_integer(message), thread.as_str()]).map(drop)
}
