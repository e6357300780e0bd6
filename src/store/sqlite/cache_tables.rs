//! Reads and writes the cache's tables.

use std::{ops::RangeInclusive, sync::Arc};

use rusqlite::{Connection, OptionalExtension, Result, params};
use serde::{Serialize, de::DeserializeOwned};

use super::{
    files::{to_integer, to_timetoken},
    seal::Seal,
};
use crate::{
    model::{ChannelId, Entry, Map, MembershipData, Owner, Post, Timetoken, UserData},
    store::cache::{CacheNote, CachedPreview, CachedRun},
};

const PREVIEWS: &str = "previews";

fn roster_name(owner: &Owner) -> String {
    match owner {
        Owner::User(id) => format!("memberships/{id}"),
        Owner::Channel(id) => format!("members/{id}"),
    }
}

fn messages_name(channel: &ChannelId) -> String {
    format!("messages/{channel}")
}

pub(super) struct Tables<'a> {
    pub(super) db: &'a Connection,
    pub(super) seal: &'a Seal,
    /// Marks the scopes that are touched. It grows with each use of the file.
    pub(super) now: i64,
}

impl Tables<'_> {
    pub(super) fn apply(&self, note: &CacheNote) -> Result<()> {
        match note {
            CacheNote::Me(me) => {
                self.db.execute("UPDATE owner SET me = ?", [self.seal.write(me)?]).map(drop)
            }
            CacheNote::Roster(owner, entries) => {
                let scope = self.scope(&roster_name(owner))?;
                self.db.execute("DELETE FROM records WHERE scope = ?", [scope])?;
                entries
                    .iter()
                    .try_for_each(|entry| self.put_row(scope, owner, &entry.id, Some(entry)))
            }
            CacheNote::Rows(owner, rows) => match self.existing_scope(&roster_name(owner))? {
                Some(scope) => rows
                    .iter()
                    .try_for_each(|(id, entry)| self.put_row(scope, owner, id, entry.as_ref())),
                None => Ok(()),
            },
            CacheNote::Messages(channel, range, posts) => self.put_messages(channel, range, posts),
            CacheNote::PreviewsComplete => self.scope(PREVIEWS).map(drop),
            CacheNote::Preview(channel, preview) => {
                self.put_record(self.scope(PREVIEWS)?, channel.as_str(), preview.as_ref())
            }
        }
    }

    pub(super) fn me(&self) -> Result<Option<UserData>> {
        let me: Option<String> = self.db.query_row("SELECT me FROM owner", [], |row| row.get(0))?;
        me.as_deref().map(|text| self.seal.read(text)).transpose()
    }

    pub(super) fn roster(&self, owner: &Owner) -> Result<Option<Vec<Entry>>> {
        let entry = |(id, row): (String, MembershipData)| {
            let side = if matches!(owner, Owner::User(_)) {
                &row.channel().record
            } else {
                &row.user().record
            };
            Entry {
                id: id.into(),
                side: Some(side.clone()).filter(|side| side.exists()),
                record: row.record,
            }
        };
        Ok(self.records(&roster_name(owner))?.map(|rows| rows.into_iter().map(entry).collect()))
    }

    pub(super) fn previews(&self) -> Result<Option<Map<ChannelId, CachedPreview>>> {
        Ok(self
            .records(PREVIEWS)?
            .map(|rows| rows.into_iter().map(|(id, preview)| (id.into(), preview)).collect()))
    }

    pub(super) fn messages(
        &self,
        channel: &ChannelId,
        before: Option<Timetoken>,
        count: usize,
    ) -> Result<Option<CachedRun>> {
        let Some(scope) = self.existing_scope(&messages_name(channel))? else { return Ok(None) };
        let newest = before.map(|before| to_integer(before) - 1);
        let sql = "SELECT first, coalesce(?2, last) FROM ranges
                   WHERE scope = ?1 AND (?2 IS NULL OR ?2 BETWEEN first AND last) ORDER BY first DESC";
        let range =
            self.db.query_row(sql, params![scope, newest], |row| <(i64, i64)>::try_from(row));
        let Some((first, last)) = range.optional()? else { return Ok(None) };
        let mut statement = self.db.prepare_cached("SELECT value FROM messages WHERE scope = ? AND timetoken BETWEEN ? AND ? ORDER BY timetoken DESC")?;
        let mut newest_first = statement.query_map([scope, first, last], |row| {
            self.seal.read::<Post>(&row.get::<_, String>(0)?)
        })?;
        let mut posts = newest_first.by_ref().take(count).collect::<Result<Vec<_>>>()?;
        posts.reverse();
        let oldest =
            posts.first().map(|oldest| oldest.timetoken).filter(|_| newest_first.next().is_some());
        Ok(Some(CachedRun { start: oldest.unwrap_or(to_timetoken(first)), posts }))
    }

    /// Drops what was used longest ago, or the older half of it if that is all there is. Returns
    /// whether there was anything.
    pub(super) fn evict(&self) -> Result<bool> {
        let sql = "SELECT id, (SELECT count(*) FROM messages WHERE scope = id) FROM scopes
                   ORDER BY name IN ('previews', 'memberships/' || (SELECT user FROM owner)), used";
        let oldest = self.db.query_row(sql, [], |row| <(i64, i64)>::try_from(row));
        let Some((scope, messages)) = oldest.optional()? else { return Ok(false) };
        if messages < 100 {
            return self.db.execute("DELETE FROM scopes WHERE id = ?", [scope]).map(|_| true);
        }
        let sql =
            "SELECT timetoken FROM messages WHERE scope = ? ORDER BY timetoken LIMIT 1 OFFSET ?";
        let kept: i64 = self.db.query_row(sql, [scope, messages / 2], |row| row.get(0))?;
        for sql in [
            "DELETE FROM messages WHERE scope = ?1 AND timetoken < ?2",
            "DELETE FROM ranges WHERE scope = ?1 AND last < ?2",
            "UPDATE ranges SET first = ?2 WHERE scope = ?1 AND first < ?2",
        ] {
            self.db.execute(sql, [scope, kept])?;
        }
        Ok(true)
    }

    fn put_messages(
        &self,
        channel: &ChannelId,
        range: &RangeInclusive<Timetoken>,
        posts: &[Arc<Post>],
    ) -> Result<()> {
        let scope = self.scope(&messages_name(channel))?;
        let (mut first, mut last) = (to_integer(*range.start()), to_integer(*range.end()));
        self.db
            .prepare_cached("DELETE FROM messages WHERE scope = ? AND timetoken BETWEEN ? AND ?")?
            .execute([scope, first, last])?;
        let mut insert = self.db.prepare_cached("REPLACE INTO messages VALUES (?, ?, ?)")?;
        for post in posts {
            insert.execute(params![scope, to_integer(post.timetoken), self.seal.write(post)?])?;
        }
        let mut touching = self.db.prepare_cached(
            "DELETE FROM ranges WHERE scope = ? AND last >= ? AND first <= ? RETURNING first, last",
        )?;
        for range in
            touching.query_map([scope, first - 1, last + 1], |row| <(i64, i64)>::try_from(row))?
        {
            let range = range?;
            (first, last) = (first.min(range.0), last.max(range.1));
        }
        self.db
            .prepare_cached("INSERT INTO ranges VALUES (?, ?, ?)")?
            .execute([scope, first, last])
            .map(drop)
    }

    fn put_row(&self, scope: i64, owner: &Owner, id: &str, entry: Option<&Entry>) -> Result<()> {
        self.put_record(scope, id, entry.map(|entry| owner.membership_data(entry.clone())))
    }

    fn put_record(&self, scope: i64, id: &str, value: Option<impl Serialize>) -> Result<()> {
        match value {
            Some(value) => self
                .db
                .prepare_cached("REPLACE INTO records VALUES (?, ?, ?)")?
                .execute(params![scope, id, self.seal.write(&value)?]),
            None => self
                .db
                .prepare_cached("DELETE FROM records WHERE scope = ? AND id = ?")?
                .execute(params![scope, id]),
        }
        .map(drop)
    }

    fn records<T: DeserializeOwned>(&self, name: &str) -> Result<Option<Vec<(String, T)>>> {
        let Some(scope) = self.existing_scope(name)? else { return Ok(None) };
        let mut statement =
            self.db.prepare_cached("SELECT id, value FROM records WHERE scope = ?")?;
        statement
            .query_map([scope], |row| {
                Ok((row.get(0)?, self.seal.read(&row.get::<_, String>(1)?)?))
            })?
            .collect::<Result<_>>()
            .map(Some)
    }

    fn scope(&self, name: &str) -> Result<i64> {
        let sql = "INSERT INTO scopes (name, used) VALUES (?1, ?2) ON CONFLICT DO UPDATE SET used = ?2 RETURNING id";
        self.db.prepare_cached(sql)?.query_row(params![name, self.now], |row| row.get(0))
    }

    /// It writes nothing, so that the cache can be read from a full disk.
    fn existing_scope(&self, name: &str) -> Result<Option<i64>> {
        self.db
            .prepare_cached("SELECT id FROM scopes WHERE name = ?")?
            .query_row([name], |row| row.get(0))
            .optional()
    }
}
