//! Messages that were cached without their actions. They open offline, but may have been edited or
//! deleted, so a search leaves them out and a download reads them again.

use std::{ops::RangeInclusive, sync::Arc};

use rusqlite::Result;

use super::{
    cache_history::History,
    files::{to_integer, to_timetoken},
};
use crate::model::{Post, Timetoken};

impl History<'_> {
    /// As [`Self::put`], but a message that is cached stays as it is.
    pub(super) fn glimpse(
        &self,
        range: &RangeInclusive<Timetoken>,
        posts: &[&Arc<Post>],
    ) -> Result<()> {
        let known = self.sequel(*range.start(), posts.len())?;
        let times = known.posts.iter().map(|post| post.timetoken).filter(|at| range.contains(at));
        if known.end > *range.end() && times.eq(posts.iter().map(|post| post.timetoken)) {
            return Ok(());
        }
        let (mut merged, mut unchecked) = (Vec::new(), Vec::new());
        for &post in posts {
            let cached = self.post_at(post.timetoken)?;
            if cached.is_none() || self.is_unchecked(post.timetoken)? {
                unchecked.push(to_integer(post.timetoken));
            }
            merged.push(cached.map_or_else(|| post.clone(), Arc::new));
        }
        self.put(range, merged.iter().map(Arc::as_ref))?;
        let mut mark = self.0.db.prepare_cached("INSERT OR IGNORE INTO unchecked VALUES (?, ?)")?;
        unchecked.into_iter().try_for_each(|time| mark.execute([self.0.id, time]).map(drop))
    }

    pub(super) fn mark_checked(&self, first: i64, last: i64) -> Result<()> {
        let sql = "DELETE FROM unchecked WHERE scope = ? AND timetoken BETWEEN ? AND ?";
        self.0.db.prepare_cached(sql)?.execute([self.0.id, first, last]).map(drop)
    }

    pub(super) fn is_unchecked(&self, message: Timetoken) -> Result<bool> {
        let sql = "SELECT 1 FROM unchecked WHERE scope = ? AND timetoken = ?";
        self.0.db.prepare_cached(sql)?.exists([self.0.id, to_integer(message)])
    }

    /// The newest `count` before `before`, newest first.
    pub(super) fn unchecked(&self, before: Timetoken, count: u8) -> Result<Vec<Timetoken>> {
        let sql = "SELECT timetoken FROM unchecked CROSS JOIN messages USING (scope, timetoken)
                   WHERE scope = ? AND timetoken < ? AND value IS NOT NULL ORDER BY 1 DESC LIMIT ?";
        let within = [self.0.id, to_integer(before), count.into()];
        self.0
            .db
            .prepare_cached(sql)?
            .query_map(within, |row| row.get(0).map(to_timetoken))?
            .collect()
    }
}
