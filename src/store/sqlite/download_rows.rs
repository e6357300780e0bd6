//! Cached files, as rows of the cache. They have only the room that everything else leaves.

use std::{ops::RangeInclusive, sync::Arc};

use rusqlite::{Result, Row, params};

use super::{
    cache_scope::{Tables, checksum},
    files::{self, text_at, to_integer, to_timetoken},
};
use crate::{
    conventions::references::is_within,
    model::{ChannelId, Post, Timetoken},
    store::{CacheNote, Erasure, FileAddress},
};

/// Covers a file's padding, its other rows and the pages that the tables may grow by.
const OVERHEAD: u64 = 32 << 10;

fn file_checksum(file: &FileAddress, label: &str, data: &[u8]) -> i64 {
    checksum(&[file.channel.as_str().as_bytes(), file.id.as_bytes(), label.as_bytes(), data])
}

impl Tables<'_> {
    /// Nothing if it is damaged.
    pub(super) fn file(self, file: &FileAddress) -> Result<Option<Vec<u8>>> {
        let Some(id) = self.file_row(file)? else { return Ok(None) };
        let read = |row: &Row<'_>| {
            let (label, data) = (text_at(row, 1)?.unwrap_or_default(), row.get_ref(2)?.as_bytes()?);
            if row.get(0) != Ok(file_checksum(file, &label, data)) {
                return Ok(None);
            }
            Ok(if self.seal.cipher.is_some() {
                self.seal.read_bytes(data).ok()
            } else {
                Some(data.to_vec())
            })
        };
        let sql = "SELECT checksum, label, data FROM download_contents WHERE download = ?";
        let data = self.db.query_row(sql, [id], read)?;
        // A full disk can still be read.
        let _ = self.use_file(id, file);
        Ok(data)
    }

    /// Marks it as used and as listed, if it is there.
    pub(super) fn tie_file(self, file: &FileAddress) -> Result<()> {
        self.file_row(file)?.map_or(Ok(()), |id| self.use_file(id, file))
    }

    /// The size of the largest file that would fit if all the others went.
    pub(super) fn room_for_a_file(self, max_bytes: u64) -> Result<u64> {
        Ok(max_bytes.saturating_sub(self.bytes_without_files()? + OVERHEAD))
    }

    /// What the cache would take, at most, if all its files went.
    pub(super) fn bytes_without_files(self) -> Result<u64> {
        let sql = "SELECT coalesce(sum(bytes + page_size), 0) FROM downloads, pragma_page_size";
        let of_files: i64 = self.db.query_row(sql, [], |row| row.get(0))?;
        Ok(files::used_bytes(self.db)?.saturating_sub(of_files.unsigned_abs()))
    }

    pub(super) fn put_file(self, file: &FileAddress, data: &[u8], max_bytes: u64) -> Result<()> {
        if data.len() as u64 > self.room_for_a_file(max_bytes)? {
            return Ok(());
        }
        let transaction = self.db.unchecked_transaction()?;
        self.db.execute("DELETE FROM downloads WHERE id = ?", [self.file_row(file)?])?;
        self.evict_files(max_bytes.saturating_sub(data.len() as u64 + OVERHEAD))?;
        let label = self.seal.write(&(&file.name, file.is_decrypted))?;
        let data = self.seal.write_bytes(data)?;
        self.db.execute(
            "INSERT INTO downloads (channel, file, used, bytes) VALUES (?, ?, 0, ?)",
            params![file.channel.as_str(), file.id, i64::try_from(data.len()).unwrap_or(i64::MAX)],
        )?;
        let id = self.db.last_insert_rowid();
        self.db.execute(
            "REPLACE INTO download_contents SELECT ?, ?, zeroblob(page_size), ?, ? FROM pragma_page_size",
            params![id, file_checksum(file, &label, &data), label, data],
        )?;
        self.use_file(id, file)?;
        self.evict_files(max_bytes)?;
        transaction.commit()
    }

    /// Drops those that were used longest ago, until the cache is within `max_bytes` or has none.
    pub(super) fn evict_files(self, max_bytes: u64) -> Result<()> {
        let sql =
            "DELETE FROM downloads WHERE id = (SELECT id FROM downloads ORDER BY used LIMIT 1)";
        while files::used_bytes(self.db)? > max_bytes && self.db.execute(sql, [])? > 0 {}
        Ok(())
    }

    /// It is synced, so that a power cut cannot bring them back.
    pub(super) fn delete_files(self, gone: &[(ChannelId, String)]) -> Result<()> {
        self.db.execute_batch("PRAGMA fullfsync = ON; PRAGMA synchronous = FULL")?;
        let transaction = self.db.unchecked_transaction()?;
        for (channel, id) in gone {
            let sql = "DELETE FROM downloads WHERE channel = ? AND file = ?";
            self.db.execute(sql, [channel.as_str(), id])?;
        }
        transaction.commit()?;
        self.db.execute_batch("PRAGMA synchronous = OFF")
    }

    /// Drops the files of the messages and channels that `note` shows to be gone.
    pub(super) fn drop_files_by(self, note: &CacheNote) -> Result<()> {
        match note {
            CacheNote::Messages(channel, range, posts) => self.drop_unlisted(channel, range, posts),
            CacheNote::Erased(Erasure { channel, message, thread }) => {
                self.drop_unlisted(channel, &(*message..=*message), &[])?;
                self.drop_files_within(thread)
            }
            CacheNote::Lost(channel) => self.drop_files_within(channel),
            _ => Ok(()),
        }
    }

    /// `posts` are all the messages that are left within `range`.
    fn drop_unlisted(
        self,
        channel: &ChannelId,
        range: &RangeInclusive<Timetoken>,
        posts: &[Arc<Post>],
    ) -> Result<()> {
        let sql = "SELECT message, download FROM download_listings WHERE channel = ? AND message BETWEEN ? AND ?";
        let within =
            params![channel.as_str(), to_integer(*range.start()), to_integer(*range.end())];
        let listings: Vec<(i64, i64)> = self
            .db
            .prepare_cached(sql)?
            .query_map(within, |row| row.try_into())?
            .collect::<Result<_>>()?;
        listings
            .into_iter()
            .filter(|(message, _)| {
                posts.iter().all(|post| post.timetoken != to_timetoken(*message))
            })
            .try_for_each(|(_, id)| self.drop_file_of(id))
    }

    fn drop_files_within(self, channel: &ChannelId) -> Result<()> {
        let sql = "SELECT channel, id FROM downloads UNION SELECT channel, download FROM download_listings";
        let read = |row: &Row<'_>| Ok((text_at(row, 0)?.unwrap_or_default().into(), row.get(1)?));
        let places: Vec<(ChannelId, i64)> =
            self.db.prepare_cached(sql)?.query_map([], read)?.collect::<Result<_>>()?;
        places
            .into_iter()
            .filter(|(place, _)| is_within(place, channel))
            .try_for_each(|(_, id)| self.drop_file_of(id))
    }

    fn file_row(self, file: &FileAddress) -> Result<Option<i64>> {
        let sql = "SELECT id, label FROM downloads JOIN download_contents ON download = id
                   WHERE channel = ? AND file = ?";
        let mut find = self.db.prepare_cached(sql)?;
        let mut rows = find.query([file.channel.as_str(), &file.id])?;
        while let Some(row) = rows.next()? {
            let label = self.seal.read::<(String, bool)>(&text_at(row, 1)?.unwrap_or_default());
            if label.is_ok_and(|label| label.0 == file.name && label.1 == file.is_decrypted) {
                return row.get(0).map(Some);
            }
        }
        Ok(None)
    }

    fn use_file(self, id: i64, file: &FileAddress) -> Result<()> {
        let sql = "UPDATE downloads SET used = (SELECT max(used) + 1 FROM downloads) WHERE id = ?";
        self.db.execute(sql, [id])?;
        let Some((channel, message)) = &file.listed_in else { return Ok(()) };
        let sql = "INSERT OR IGNORE INTO download_listings VALUES (?, ?, ?)";
        self.db.execute(sql, params![channel.as_str(), to_integer(*message), id]).map(drop)
    }

    /// The file goes under every label, since each may hold its contents.
    fn drop_file_of(self, id: i64) -> Result<()> {
        let sql = "DELETE FROM downloads WHERE (channel, file) = (SELECT channel, file FROM downloads WHERE id = ?)";
        self.db.execute(sql, [id]).map(drop)
    }
}
