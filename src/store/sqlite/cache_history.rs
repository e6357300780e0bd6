//! A channel's cached messages. Each row vouches for the time since the one before it, so a row
//! that is lost or unreadable leaves a gap that shows.

use std::ops::RangeInclusive;

use rusqlite::{OptionalExtension, Result, Row, params};

use super::{
    cache_scope::Scope,
    files::{text_at, to_integer, to_timetoken},
};
use crate::{
    model::{Action, Post, Timetoken},
    store::cache::{CachedRun, CachedSequel},
};

/// A row: between its ends, both included, there is no message but perhaps one at the last.
struct Link {
    since: i64,
    until: i64,
    message: Option<String>,
}

pub(super) struct History<'a>(pub(super) Scope<'a>);

impl History<'_> {
    /// Up to `count` messages that lead up to `before`, or else the newest.
    pub(super) fn run(&self, before: Option<Timetoken>, count: usize) -> Result<Option<CachedRun>> {
        let newest = match before.map(to_integer) {
            None => i64::MAX,
            Some(before) => match self.link_over(before - 1)? {
                Some(link) => link.until,
                None => return Ok(None),
            },
        };
        let sql = "SELECT since, timetoken, checksum, value FROM messages
                   WHERE scope = ? AND timetoken <= ? ORDER BY timetoken DESC";
        let mut statement = self.0.db.prepare_cached(sql)?;
        let (mut start, mut posts) = (None, Vec::new());
        for link in statement.query_map([self.0.id, newest], |row| Ok(self.verified(row)))? {
            let Some((link, post)) = link?.and_then(|link| self.with_post(link)) else { continue };
            // With nothing found yet, the newest messages can as well be those before the gap.
            let may_leap = before.is_none() && posts.is_empty();
            let touches = link.until == start.map_or(newest, |start: i64| start - 1);
            let post = post.filter(|post| before.is_none_or(|before| post.timetoken < before));
            if !(touches || may_leap) || post.is_some() && posts.len() >= count {
                break;
            }
            start = Some(link.since);
            posts.extend(post);
        }
        posts.reverse();
        Ok(start.map(|start| CachedRun { start: to_timetoken(start), posts }))
    }

    /// Up to `count` messages from `since` on. It is empty, and ends there, if a gap begins there.
    pub(super) fn sequel(&self, since: Timetoken, count: usize) -> Result<CachedSequel> {
        let sql = "SELECT since, timetoken, checksum, value FROM messages
                   WHERE scope = ? AND timetoken >= ? ORDER BY timetoken";
        let mut statement = self.0.db.prepare_cached(sql)?;
        let (mut end, mut posts) = (to_integer(since), Vec::new());
        for link in statement.query_map([self.0.id, end], |row| Ok(self.verified(row)))? {
            match link?.and_then(|link| self.with_post(link)) {
                Some((link, post))
                    if link.since <= end && (post.is_none() || posts.len() < count) =>
                {
                    end = link.until.saturating_add(1);
                    posts.extend(post);
                }
                _ => return Ok(CachedSequel { posts, end: to_timetoken(end), is_newest: false }),
            }
        }
        Ok(CachedSequel { posts, end: to_timetoken(end), is_newest: true })
    }

    /// `posts` are all the messages within `range`, oldest first.
    pub(super) fn put<'p>(
        &self,
        range: &RangeInclusive<Timetoken>,
        posts: impl Iterator<Item = &'p Post>,
    ) -> Result<()> {
        let (first, last) = (to_integer(*range.start()), to_integer(*range.end()));
        // What the rows over either end say of the time outside the range still holds.
        let mut since = self.link_over(first)?.map_or(first, |link| link.since);
        if let Some(link) = self.link_over(last)?.filter(|link| link.until > last) {
            self.write(&Link { since: last + 1, ..link })?;
        }
        self.0
            .db
            .prepare_cached("DELETE FROM messages WHERE scope = ? AND timetoken BETWEEN ? AND ?")?
            .execute([self.0.id, first, last])?;
        for post in posts {
            let until = to_integer(post.timetoken);
            self.write(&Link { since, until, message: Some(self.0.seal.write(post)?) })?;
            since = until + 1;
        }
        if since <= last {
            self.write(&Link { since, until: last, message: None })?;
        }
        self.mark_checked(first, last)?;
        self.mark_starts(first, last)
    }

    pub(super) fn post_at(&self, message: Timetoken) -> Result<Option<Post>> {
        let post = self.link_over(to_integer(message))?.and_then(|link| self.with_post(link)?.1);
        Ok(post.filter(|post| post.timetoken == message))
    }

    /// Leaves a gap over `range`.
    pub(super) fn forget(&self, range: &RangeInclusive<Timetoken>) -> Result<()> {
        let sql = "DELETE FROM messages WHERE scope = ? AND timetoken >= ? AND since <= ?";
        let ends = [self.0.id, to_integer(*range.start()), to_integer(*range.end())];
        self.0.db.execute(sql, ends)?;
        self.mark_starts(ends[1], ends[2])
    }

    /// Whether it goes from the channel's beginning to its newest row with no hole.
    pub(super) fn is_complete(&self) -> Result<bool> {
        let sql = "SELECT (SELECT since FROM messages WHERE scope = ?1 ORDER BY timetoken LIMIT 1) IS 0
                   AND NOT EXISTS (SELECT 1 FROM run_starts WHERE scope = ?1
                       AND since BETWEEN 1 AND (SELECT max(timetoken) FROM messages WHERE scope = ?1))";
        self.0.db.prepare_cached(sql)?.query_row([self.0.id], |row| row.get(0))
    }

    /// The end of the last sound row before `before`.
    pub(super) fn last_known(&self, before: Timetoken) -> Result<Option<Timetoken>> {
        let sql = "SELECT since, timetoken, checksum, value FROM messages
                   WHERE scope = ? AND timetoken < ? ORDER BY timetoken DESC";
        let mut statement = self.0.db.prepare_cached(sql)?;
        let sound = |row: &Row<'_>| Ok(self.verified(row).and_then(|link| self.with_post(link)));
        let last = statement
            .query_map([self.0.id, to_integer(before)], sound)?
            .find_map(Result::transpose);
        Ok(last.transpose()?.map(|(link, _)| to_timetoken(link.until)))
    }

    /// `row` begins with `since`, `timetoken`, `checksum` and `value`.
    pub(super) fn post_in(&self, row: &Row<'_>) -> Option<Post> {
        self.with_post(self.verified(row)?)?.1
    }

    /// Its neighbours stay continuous.
    pub(super) fn erase(&self, message: Timetoken) -> Result<()> {
        let at = to_integer(message);
        if let Some(link) = self.link_over(at)?.filter(|link| link.until == at) {
            return self.write(&Link { message: None, ..link });
        }
        // A damaged row can hold the text all the same.
        let sql = "DELETE FROM messages WHERE scope = ? AND timetoken = ?";
        self.0.db.execute(sql, [self.0.id, at])?;
        self.mark_starts(at, at)
    }

    pub(super) fn apply(&self, added: bool, action: &Action) -> Result<()> {
        let link = self.link_over(to_integer(action.message))?;
        if let Some((link, Some(mut post))) = link.and_then(|link| self.with_post(link))
            && post.timetoken == action.message
            && post.apply(added, action)
        {
            self.write(&Link { message: Some(self.0.seal.write(&post)?), ..link })?;
        }
        Ok(())
    }

    /// After a change from `first` to `last`, a run can begin only at either end of that.
    fn mark_starts(&self, first: i64, last: i64) -> Result<()> {
        let Scope { db, id, .. } = self.0;
        db.prepare_cached("DELETE FROM run_starts WHERE scope = ? AND since BETWEEN ? AND ?")?
            .execute([id, first, last + 1])?;
        let mut mark = db.prepare_cached(
            "INSERT OR IGNORE INTO run_starts SELECT ?1, since
             FROM (SELECT since FROM messages WHERE scope = ?1 AND timetoken >= ?2 ORDER BY timetoken LIMIT 1) AS next
             WHERE NOT EXISTS (SELECT 1 FROM messages WHERE scope = ?1 AND timetoken = next.since - 1)",
        )?;
        [first, last + 1].into_iter().try_for_each(|end| mark.execute([id, end]).map(drop))
    }

    fn link_over(&self, time: i64) -> Result<Option<Link>> {
        let sql = "SELECT since, timetoken, checksum, value FROM messages
                   WHERE scope = ? AND timetoken >= ? ORDER BY timetoken LIMIT 1";
        let mut find = self.0.db.prepare_cached(sql)?;
        let next = find.query_row([self.0.id, time], |row| Ok(self.verified(row))).optional()?;
        Ok(next.flatten().filter(|link| (link.since..=link.until).contains(&time)))
    }

    fn write(&self, link: &Link) -> Result<()> {
        self.0
            .db
            .prepare_cached("REPLACE INTO messages VALUES (?, ?, ?, ?, ?)")?
            .execute(params![self.0.id, link.until, link.since, self.checksum(link), link.message])
            .map(drop)
    }

    fn verified(&self, row: &Row<'_>) -> Option<Link> {
        let link = Link {
            since: row.get(0).ok()?,
            until: row.get(1).ok()?,
            message: text_at(row, 3).ok()?,
        };
        (row.get(2) == Ok(self.checksum(&link))).then_some(link)
    }

    /// Nothing if it has a message that cannot be read.
    fn with_post(&self, link: Link) -> Option<(Link, Option<Post>)> {
        let post = link.message.as_deref().map(|text| self.0.seal.read(text)).transpose().ok()?;
        Some((link, post))
    }

    fn checksum(&self, link: &Link) -> i64 {
        let ends = [link.since.to_le_bytes(), link.until.to_le_bytes()];
        self.0.checksum(ends.as_flattened(), link.message.as_deref().unwrap_or_default())
    }
}
