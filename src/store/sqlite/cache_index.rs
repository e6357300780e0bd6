//! The index of words, on FTS5. It only proposes messages, which are then read and matched.
//!
//! Every start of a word is a term of its own, since FTS5 answers a query for a prefix by merging
//! all that it matches before it gives the first.

use foldhash::HashSet;
use rusqlite::{OptionalExtension, Result, params};

use super::{
    cache_scope::{Tables, checksum},
    cache_search::Found,
};
use crate::{
    conventions::wording::{edited_text, sent_text},
    model::{ActionKind, Post},
    store::words::{SearchQuery, Words},
};

/// Fewer than so many wait for more or for a search, since each batch makes a segment.
const SMALLEST_BATCH: usize = 128;
/// One write indexes no more than this, so that a flood reaches the disk first.
const LARGEST_BATCH: usize = 1024;
const MOST_BATCH_BYTES: usize = 1 << 20;
/// A message with more terms is listed under [`ANY`] alone, so that it cannot swell the index.
const MOST_TERMS: usize = 4096;
/// The term of the messages that every search reads. With a number it is that of a scope. It is
/// punctuation to [`Words`], and a letter to FTS5.
const ANY: &str = "§";
/// More terms of a query would narrow it too little to pay.
const MOST_QUERY_TERMS: usize = 16;
/// The index is rewritten for room once one entry in so many is obsolete.
const OBSOLETE_SHARE: i64 = 16;

#[derive(Clone, Copy)]
pub(super) struct Index<'a>(Tables<'a>);

impl<'a> Tables<'a> {
    /// There is none under a cipher key, since it would give the texts away.
    pub(super) fn index(self) -> Option<Index<'a>> {
        self.seal.cipher.is_none().then_some(Index(self))
    }
}

impl Index<'_> {
    /// Up to `count` timetokens from the index and as many that it has yet to take, in no order.
    pub(super) fn propose(
        self,
        query: &SearchQuery,
        scope: Option<i64>,
        (until, count): (i64, i64),
    ) -> Result<Vec<i64>> {
        // No term holds a quote, so nothing that was typed is syntax.
        let terms: Vec<_> = query.terms().take(MOST_QUERY_TERMS).collect();
        let words = format!(r#"("{}") OR "{ANY}""#, terms.join(r#"" AND ""#));
        let wanted = match scope {
            Some(scope) => format!(r#"({words}) AND "{ANY}{scope}""#),
            None => words,
        };
        let sql = "SELECT rowid FROM words WHERE words MATCH ? AND rowid <= ? ORDER BY rowid DESC LIMIT ?";
        let mut times = self.0.times(sql, params![wanted, until, count])?;
        times.extend(self.waiting(until, count)?);
        Ok(times)
    }

    pub(super) fn is_behind(self) -> Result<bool> {
        Ok(!self.waiting(i64::MAX, 1)?.is_empty())
    }

    /// Indexes a batch of the newest messages that wait. Unless `is_needed`, a small one waits on.
    pub(super) fn advance(self, is_needed: bool) -> Result<()> {
        let db = self.0.db;
        let waiting = self.waiting(i64::MAX, LARGEST_BATCH.try_into().unwrap_or(i64::MAX))?;
        if waiting.len() < SMALLEST_BATCH && !is_needed {
            return Ok(());
        }
        let (mut obsolete, mut fresh, mut bytes) = (Vec::new(), Vec::new(), 0);
        let mut find = db.prepare_cached("SELECT digest FROM entries WHERE timetoken = ?")?;
        let mut record = db.prepare_cached("REPLACE INTO entries VALUES (?, ?)")?;
        let mut done_from = i64::MAX;
        for time in waiting {
            let found = self.0.messages_at(time, None)?;
            let entry = Entry::of(&found);
            bytes += found.iter().map(|found| found.bytes).sum::<usize>();
            let held: Option<i64> = find.query_row([time], |row| row.get(0)).optional()?.flatten();
            // A reaction, or a page that was read again, changes no word.
            if held != entry.digest {
                record.execute(params![time, entry.digest])?;
                obsolete.extend(held.map(|_| time));
                let terms = entry.digest.map(|_| entry.terms());
                bytes += terms.as_ref().map_or(0, String::len);
                fresh.extend(terms.map(|terms| (time, terms)));
            }
            done_from = time;
            if bytes > MOST_BATCH_BYTES {
                break;
            }
        }
        db.prepare_cached("DELETE FROM unindexed WHERE timetoken >= ?")?.execute([done_from])?;
        // FTS5 begins a new segment whenever a rowid is lower than the last.
        let mut delete = db.prepare_cached("DELETE FROM words WHERE rowid = ?")?;
        obsolete.into_iter().rev().try_for_each(|time| delete.execute([time]).map(drop))?;
        let mut insert = db.prepare_cached("INSERT INTO words (rowid, terms) VALUES (?, ?)")?;
        fresh.into_iter().rev().try_for_each(|entry| insert.execute(entry).map(drop))
    }

    /// Whether [`Self::purge`] would free enough to be worth its time.
    pub(super) fn is_wasteful(self) -> Result<bool> {
        let sql =
            "SELECT count(*) FILTER (WHERE digest IS NULL OR timetoken IN unindexed), count(*)
                   FROM entries";
        let (obsolete, all): (i64, i64) = self.0.db.query_row(sql, [], |row| row.try_into())?;
        Ok(obsolete * OBSOLETE_SHARE > all)
    }

    /// Leaves no word of a message that has gone. Until then FTS5 only marks its entry as deleted.
    pub(super) fn purge(self) -> Result<()> {
        self.0.db.execute_batch(
            "DELETE FROM words WHERE rowid IN (SELECT timetoken FROM unindexed JOIN entries USING (timetoken));
             DELETE FROM entries WHERE digest IS NULL OR timetoken IN unindexed;
             INSERT INTO words (words) VALUES ('optimize')",
        )?;
        self.prune()
    }

    /// Stops waiting for the messages that went before they were indexed.
    pub(super) fn prune(self) -> Result<()> {
        self.0.db.execute_batch(
            "DELETE FROM unindexed WHERE timetoken NOT IN (SELECT timetoken FROM entries) AND NOT EXISTS (
                 SELECT 1 FROM messages WHERE timetoken = unindexed.timetoken AND value IS NOT NULL)",
        )
    }

    fn waiting(self, until: i64, count: i64) -> Result<Vec<i64>> {
        let sql = "SELECT timetoken FROM unindexed WHERE timetoken <= ? ORDER BY 1 DESC LIMIT ?";
        self.0.times(sql, [until, count])
    }
}

/// What the messages with one timetoken are indexed by.
struct Entry {
    scopes: Vec<String>,
    wordings: Vec<String>,
    /// None if there is no such message.
    digest: Option<i64>,
}

impl Entry {
    fn of(found: &[Found]) -> Self {
        let scopes: Vec<_> = found.iter().map(|found| format!("{ANY}{}", found.scope)).collect();
        let wordings: Vec<_> = found.iter().flat_map(|found| wordings(&found.post)).collect();
        let parts: Vec<_> = scopes.iter().chain(&wordings).map(String::as_bytes).collect();
        let digest = (!found.is_empty()).then(|| checksum(&parts));
        Self { scopes, wordings, digest }
    }

    fn terms(&self) -> String {
        let words = Words::of(&self.wordings.join(" "));
        let mut terms =
            HashSet::with_capacity_and_hasher(64, foldhash::fast::RandomState::default());
        for term in words.terms() {
            terms.insert(term);
            if terms.len() > MOST_TERMS {
                terms = HashSet::from_iter([ANY]);
                break;
            }
        }
        let scopes = self.scopes.iter().map(String::as_str);
        terms.into_iter().chain(scopes).collect::<Vec<_>>().join(" ")
    }
}

/// All of them, since a mute or a new moderator changes which one stands.
fn wordings(post: &Post) -> impl Iterator<Item = String> {
    let edits = post.actions.iter().filter(|action| action.kind == ActionKind::Edit);
    edits.map(|edit| edited_text(post, edit).text).chain([sent_text(post).text])
}
