//! Reads the cached messages of all channels by time, for a search and for a download.

use futures_util::future::BoxFuture;
use rusqlite::{Params, Result};

use super::{
    SqliteStore,
    cache_file::CacheFile,
    cache_history::History,
    cache_scope::{Scope, Tables},
    cache_tables::MESSAGES,
    files::{text_at, to_integer, to_timetoken},
};
use crate::{
    model::{self, ChannelId, Error, ErrorKind, Post, Timetoken},
    store::archive::{Archive, Candidates, Coverage, OVERHEAD, Probe, Vacancy},
};

/// A step of a search ends once it has read this much.
const MOST_STEP_BYTES: usize = 256 << 10;

/// A message, and where it is.
pub(super) struct Found {
    pub(super) scope: i64,
    pub(super) post: Post,
    pub(super) bytes: usize,
    is_unchecked: bool,
    channel: ChannelId,
}

impl Archive for SqliteStore {
    fn candidates(&self, probe: Probe) -> BoxFuture<'static, model::Result<Candidates>> {
        self.with_cache(move |file| {
            let Some(file) = file else { return Ok(Candidates::default()) };
            read_indexed(file, |tables| tables.candidates(&probe))
        })
    }

    fn unchecked(
        &self,
        channel: ChannelId,
        before: Timetoken,
        count: u8,
    ) -> BoxFuture<'static, Option<Vec<Timetoken>>> {
        self.read(move |tables| {
            tables.history(&channel)?.map(|history| history.unchecked(before, count)).transpose()
        })
    }

    fn vacancy(
        &self,
        channel: ChannelId,
        before: Timetoken,
    ) -> BoxFuture<'static, model::Result<Vacancy>> {
        self.with_cache(move |file| {
            let gone = || Error::new(ErrorKind::Store, "the store has been closed or cleared");
            let file = file.as_mut().ok_or_else(gone)?;
            let cap = file.max_bytes;
            let (since, room) = read_indexed(file, |tables| {
                let history = tables.history(&channel)?;
                let known = history.as_ref().map(|it| it.last_known(before)).transpose()?.flatten();
                let since = known.map_or(Timetoken(0), Timetoken::next);
                Ok((since, tables.room(history.as_ref(), cap)?))
            })?;
            Ok(Vacancy { since, room, evictions: file.evictions.get() })
        })
    }
}

/// If the index cannot be written, as on a full disk, what it lacks is read instead.
fn read_indexed<T>(
    file: &mut CacheFile,
    read: impl FnOnce(Tables<'_>) -> Result<T>,
) -> model::Result<T> {
    if file.read(|tables| tables.index().map(|index| index.is_behind()).transpose()) == Some(true) {
        file.write(&[]);
    }
    let found = file.read(|tables| read(tables).map(Some));
    found.ok_or_else(|| Error::new(ErrorKind::Store, "the cache could not be read"))
}

impl Tables<'_> {
    pub(super) fn times(self, sql: &str, params: impl Params) -> Result<Vec<i64>> {
        self.db.prepare_cached(sql)?.query_map(params, |row| row.get(0))?.collect()
    }

    /// Two channels can have a message with one timetoken. Descending by channel.
    pub(super) fn messages_at(self, time: i64, only: Option<i64>) -> Result<Vec<Found>> {
        let sql = "SELECT since, timetoken, checksum, value, scope, name
                   FROM messages INDEXED BY messages_by_time CROSS JOIN scopes ON id = scope
                   WHERE timetoken = ?1 AND value IS NOT NULL AND scope = coalesce(?2, scope)";
        let mut statement = self.db.prepare_cached(sql)?;
        let (mut rows, mut found) = (statement.query((time, only))?, Vec::new());
        while let Some(row) = rows.next()? {
            let (scope, name) = (row.get(4)?, text_at(row, 5)?.unwrap_or_default());
            let Some(channel) = name.strip_prefix(MESSAGES).map(ChannelId::from) else { continue };
            let bytes = row.get_ref(3)?.as_bytes().map_or(0, <[u8]>::len);
            let history = History(Scope { db: self.db, seal: self.seal, id: scope, name });
            let is_unchecked = history.is_unchecked(to_timetoken(time))?;
            found.extend(history.post_in(row).map(|post| Found {
                scope,
                post,
                bytes,
                is_unchecked,
                channel,
            }));
        }
        found.sort_by(|a, b| b.channel.cmp(&a.channel));
        Ok(found)
    }

    fn candidates(self, probe: &Probe) -> Result<Candidates> {
        let history = match &probe.channel {
            Some(channel) => match self.history(channel)? {
                None => return Ok(Candidates::default()),
                history => history,
            },
            None => None,
        };
        let scope = history.as_ref().map(|history| history.0.id);
        let mut step = Candidates { coverage: self.coverage(history)?, ..Candidates::default() };
        let times = self.proposals(probe, scope)?;
        let mut bytes = 0;
        for (&time, nth) in times.iter().zip(1..) {
            for found in self.messages_at(time, scope)? {
                bytes += found.bytes;
                step.posts.extend((!found.is_unchecked).then_some((found.channel, found.post)));
            }
            if nth == probe.count || bytes > MOST_STEP_BYTES {
                step.next = (time > 0).then(|| to_timetoken(time - 1));
                break;
            }
        }
        Ok(step)
    }

    /// Newest first. With no index, every message is a candidate.
    fn proposals(self, probe: &Probe, scope: Option<i64>) -> Result<Vec<i64>> {
        let (until, count) = (to_integer(probe.until), probe.count.try_into().unwrap_or(i64::MAX));
        let mut times = match (self.index(), scope) {
            _ if probe.query.is_empty() => Vec::new(),
            (Some(index), _) => index.propose(&probe.query, scope, (until, count))?,
            (None, Some(scope)) => self.times(
                "SELECT timetoken FROM messages WHERE scope = ? AND timetoken <= ?
                 ORDER BY 1 DESC LIMIT ?",
                [scope, until, count],
            )?,
            (None, None) => self.times(
                "SELECT DISTINCT timetoken FROM messages WHERE timetoken <= ? AND value IS NOT NULL
                 ORDER BY 1 DESC LIMIT ?",
                [until, count],
            )?,
        };
        // A damaged page could otherwise send a search round in a circle.
        times.retain(|time| *time <= until);
        times.sort_unstable_by(|a, b| b.cmp(a));
        times.dedup();
        Ok(times)
    }

    fn coverage(self, history: Option<History<'_>>) -> Result<Coverage> {
        let oldest = match &history {
            Some(history) => self.times(
                "SELECT timetoken FROM messages WHERE scope = ? AND value IS NOT NULL
                 ORDER BY 1 LIMIT 1",
                [history.0.id],
            )?,
            None => self.times(
                "SELECT timetoken FROM messages WHERE value IS NOT NULL ORDER BY 1 LIMIT 1",
                [],
            )?,
        };
        let is_complete = match history {
            Some(history) => {
                history.is_complete()? && history.unchecked(Timetoken(u64::MAX), 1)?.is_empty()
            }
            None => false,
        };
        Ok(Coverage { oldest: oldest.first().copied().map(to_timetoken), is_complete })
    }

    /// A download leaves an eighth of the cache free, since reaching the cap costs a channel half
    /// of its messages. A cache in long use is always full, so a channel may claim a quarter.
    fn room(self, history: Option<&History<'_>>, cap: u64) -> Result<u64> {
        let free = (cap - cap / 8).saturating_sub(self.bytes_without_files()?);
        if free >= cap / 4 {
            return Ok(free);
        }
        let sql = "SELECT coalesce(sum(octet_length(value)), 0) FROM messages WHERE scope = ?";
        let scope = history.map(|history| history.0.id);
        let held: i64 = self.db.query_row(sql, [scope], |row| row.get(0))?;
        Ok(free.max((cap / 4).saturating_sub(held.unsigned_abs() * OVERHEAD)))
    }
}
