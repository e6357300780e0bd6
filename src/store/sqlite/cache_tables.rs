//! Turns notes into the cache's rows, and rows into what a list starts from.

use std::{collections::BTreeSet, sync::Arc};

use rusqlite::{OptionalExtension, Result, params};

use super::{
    cache_history::History,
    cache_records::{Record, Records},
    cache_scope::{Tables, checksum},
    files::text_at,
};
use crate::{
    conventions::references::is_within,
    model::{ChannelId, Entry, Map, MembershipData, Owner, Post, Timetoken, UserData},
    store::cache::{CacheNote, CachedPreview, CachedRun, CachedSequel, Erasure},
};

const PREVIEWS: &str = "previews";
const MEMBERS: &str = "members/";
const AUTHORS: &str = "authors/";
pub(super) const MESSAGES: &str = "messages/";
/// How many earlier messages a preview takes in when its own may have gone.
const STAND_INS: usize = 5;

fn roster_name(owner: &Owner) -> String {
    match owner {
        Owner::User(id) => format!("memberships/{id}"),
        Owner::Channel(id) => format!("{MEMBERS}{id}"),
    }
}

fn messages_name(channel: &ChannelId) -> String {
    format!("{MESSAGES}{channel}")
}

/// What this client has erased. A read that began earlier, or history that lags, can still show it.
#[derive(Default)]
pub(super) struct Erased {
    messages: Map<ChannelId, BTreeSet<Timetoken>>,
    pub(super) threads: BTreeSet<ChannelId>,
}

impl Erased {
    pub(super) fn insert(&mut self, erasure: &Erasure) {
        self.messages.entry(erasure.channel.clone()).or_default().insert(erasure.message);
        self.threads.insert(erasure.thread.clone());
    }

    fn covers(&self, channel: &ChannelId, post: &Post) -> bool {
        self.has(channel, post.timetoken)
    }

    pub(super) fn has(&self, channel: &ChannelId, message: Timetoken) -> bool {
        self.messages.get(channel).is_some_and(|erased| erased.contains(&message))
    }
}

impl<'a> Tables<'a> {
    pub(super) fn apply(self, note: &CacheNote, erased: &Erased) -> Result<()> {
        self.drop_files_by(note)?;
        match note {
            CacheNote::Me(me) => {
                let me = self.seal.write(me)?;
                let sql = "UPDATE owner SET me = ?, me_checksum = ?";
                self.db.execute(sql, params![me, checksum(&[me.as_bytes()])]).map(drop)
            }
            CacheNote::Roster(owner, entries) => {
                let records = Records(self.scope(roster_name(owner))?);
                records.clear()?;
                records.put(
                    entries.iter().map(|entry| {
                        (entry.id.as_str(), Some(owner.membership_data(entry.clone())))
                    }),
                )
            }
            CacheNote::Rows(owner, rows) => {
                let Some(records) = self.records(roster_name(owner))? else { return Ok(()) };
                records.put(rows.iter().map(|(id, entry)| {
                    (id.as_str(), entry.clone().map(|entry| owner.membership_data(entry)))
                }))
            }
            CacheNote::Membership(user, channel, record) => {
                let name = roster_name(&Owner::User(user.clone()));
                let Some(records) = self.records(name)? else { return Ok(()) };
                let row = records.get::<MembershipData>(channel.as_str())?;
                let Some(mut row) = row.filter(|row| row.record.stamp() < record.stamp()) else {
                    return Ok(());
                };
                row.record = record.clone();
                records.put([(channel.as_str(), Some(row))])
            }
            CacheNote::Authors(channel, users) => {
                Records(self.scope(format!("{AUTHORS}{channel}"))?)
                    .put(users.iter().map(|user| (user.id.as_str(), Some(user))))
            }
            CacheNote::Messages(channel, ..)
            | CacheNote::Glimpse(channel, ..)
            | CacheNote::Preview(channel, Some(_))
                if erased.threads.contains(channel) =>
            {
                Ok(())
            }
            CacheNote::Messages(channel, range, posts) => {
                let posts = posts.iter().map(Arc::as_ref);
                History(self.scope(messages_name(channel))?)
                    .put(range, posts.filter(|post| !erased.covers(channel, post)))
            }
            CacheNote::Glimpse(channel, range, posts) => {
                let posts: Vec<_> =
                    posts.iter().filter(|post| !erased.covers(channel, post)).collect();
                History(self.scope(messages_name(channel))?).glimpse(range, &posts)
            }
            CacheNote::Gap(channel, range) => {
                self.history(channel)?.map_or(Ok(()), |history| history.forget(range))
            }
            CacheNote::Action { channel, added, action } => {
                self.history(channel)?.map_or(Ok(()), |history| history.apply(*added, action))?;
                self.amend_preview(channel, action.message, |posts, at| {
                    Arc::make_mut(&mut posts[at]).apply(*added, action);
                })
            }
            CacheNote::Erased(erasure) => self.erase(erasure),
            CacheNote::Lost(channel) => self.drop_channel(channel),
            CacheNote::Admitted(_) => Ok(()),
            CacheNote::PreviewsComplete => self.scope(PREVIEWS.into()).map(drop),
            CacheNote::Preview(channel, preview) => {
                let mut preview = preview.clone();
                if let Some(preview) = &mut preview {
                    preview.posts.retain(|post| !erased.covers(channel, post));
                }
                Records(self.scope(PREVIEWS.into())?).put([(channel.as_str(), preview)])
            }
        }
    }

    pub(super) fn me(self) -> Result<Option<UserData>> {
        self.db.query_row("SELECT me, me_checksum FROM owner", [], |row| {
            let me = text_at(row, 0)?.filter(|me| row.get(1) == Ok(checksum(&[me.as_bytes()])));
            Ok(me.and_then(|me| self.seal.read(&me).ok()))
        })
    }

    /// A membership that cannot be read is given as its id alone, so that the list stays whole.
    pub(super) fn roster(self, owner: &Owner) -> Result<Option<Vec<Entry>>> {
        let is_of_channels = matches!(owner, Owner::User(_));
        let entry = |(id, row): Record<MembershipData>| {
            let Some(row) = row else {
                // A channel with no record is no conversation.
                let side = is_of_channels.then(Arc::default);
                return Entry { id: id.into(), side, record: Arc::default() };
            };
            let side = if is_of_channels { &row.channel().record } else { &row.user().record };
            Entry {
                id: id.into(),
                side: Some(side.clone()).filter(|side| side.exists()),
                record: row.record,
            }
        };
        let Some(records) = self.records(roster_name(owner))? else { return Ok(None) };
        Ok(records.all()?.map(|rows| rows.into_iter().map(entry).collect()))
    }

    pub(super) fn previews(self) -> Result<Option<Map<ChannelId, CachedPreview>>> {
        let Some(records) = self.records(PREVIEWS.into())? else { return Ok(None) };
        let readable = |(id, preview): Record<_>| Some((id.into(), preview?));
        Ok(records.all()?.map(|rows| rows.into_iter().filter_map(readable).collect()))
    }

    pub(super) fn messages(
        self,
        channel: &ChannelId,
        before: Option<Timetoken>,
        count: usize,
    ) -> Result<Option<CachedRun>> {
        self.history(channel)?.map_or(Ok(None), |history| history.run(before, count))
    }

    pub(super) fn sequel(
        self,
        channel: &ChannelId,
        since: Timetoken,
        count: usize,
    ) -> Result<Option<CachedSequel>> {
        self.history(channel)?.map(|history| history.sequel(since, count)).transpose()
    }

    pub(super) fn authors(self, channel: &ChannelId) -> Result<Option<Vec<UserData>>> {
        let Some(records) = self.records(format!("{AUTHORS}{channel}"))? else { return Ok(None) };
        Ok(records.all()?.map(|rows| rows.into_iter().filter_map(|(_, user)| user).collect()))
    }

    /// Drops what was used longest ago, or the older half of it if that is all there is. Returns
    /// whether there was anything.
    pub(super) fn evict(self) -> Result<bool> {
        let sql = "SELECT id, (SELECT count(*) FROM messages WHERE scope = id) FROM scopes
                   ORDER BY name IN ('previews', 'memberships/' || (SELECT user FROM owner)), used";
        let oldest = self.db.query_row(sql, [], |row| <(i64, i64)>::try_from(row));
        let Some((scope, messages)) = oldest.optional()? else { return Ok(false) };
        let deleted = if messages < 100 {
            self.db.execute("DELETE FROM scopes WHERE id = ?", [scope])?
        } else {
            let sql = "DELETE FROM messages WHERE scope = ?1 AND timetoken <
                       (SELECT timetoken FROM messages WHERE scope = ?1 ORDER BY timetoken LIMIT 1 OFFSET ?2)";
            self.db.execute(sql, [scope, messages / 2])?
        };
        Ok(deleted > 0)
    }

    fn erase(self, Erasure { channel, message, thread }: &Erasure) -> Result<()> {
        self.history(channel)?.map_or(Ok(()), |history| history.erase(*message))?;
        self.history(thread)?.map_or(Ok(()), |history| history.0.delete())?;
        self.amend_preview(channel, *message, |posts, at| drop(posts.remove(at)))?;
        let Some(previews) = self.records(PREVIEWS.into())? else { return Ok(()) };
        // One that cannot be read may hold the text all the same.
        let is_opaque = previews.get::<CachedPreview>(channel.as_str())?.is_none();
        let dropped = [thread].into_iter().chain(is_opaque.then_some(channel));
        previews.put(dropped.map(|channel| (channel.as_str(), None::<CachedPreview>)))
    }

    fn drop_channel(self, channel: &ChannelId) -> Result<()> {
        let names: Vec<Option<String>> = self
            .db
            .prepare_cached("SELECT name FROM scopes")?
            .query_map([], |row| text_at(row, 0))?
            .collect::<Result<_>>()?;
        let is_its = |name: &String| {
            let place =
                [MESSAGES, MEMBERS, AUTHORS].iter().find_map(|kind| name.strip_prefix(kind));
            place.is_some_and(|place| is_within(&place.into(), channel))
        };
        for name in names.into_iter().flatten().filter(is_its) {
            self.existing_scope(name)?.map_or(Ok(()), |scope| scope.delete())?;
        }
        let Some(previews) = self.records(PREVIEWS.into())? else { return Ok(()) };
        for place in previews.ids()?.iter().filter(|place| is_within(&(*place).into(), channel)) {
            if !previews.get::<CachedPreview>(place)?.is_some_and(|it| it.is_refused) {
                previews.put([(place.as_str(), None::<CachedPreview>)])?;
            }
        }
        Ok(())
    }

    /// If the channel's preview holds `message`, gives `amend` its posts and that one's index.
    fn amend_preview(
        self,
        channel: &ChannelId,
        message: Timetoken,
        amend: impl FnOnce(&mut Vec<Arc<Post>>, usize),
    ) -> Result<()> {
        let Some(previews) = self.records(PREVIEWS.into())? else { return Ok(()) };
        let Some(mut preview) = previews.get::<CachedPreview>(channel.as_str())? else {
            return Ok(());
        };
        let Some(at) = preview.posts.iter().position(|post| post.timetoken == message) else {
            return Ok(());
        };
        amend(&mut preview.posts, at);
        if at == 0
            && let Some(earlier) = self.messages(channel, Some(message), STAND_INS)?
        {
            preview.posts.splice(..0, earlier.posts.into_iter().map(Arc::new));
        }
        previews.put([(channel.as_str(), Some(preview))])
    }

    fn records(self, name: String) -> Result<Option<Records<'a>>> {
        Ok(self.existing_scope(name)?.map(Records))
    }

    pub(super) fn history(self, channel: &ChannelId) -> Result<Option<History<'a>>> {
        Ok(self.existing_scope(messages_name(channel))?.map(History))
    }
}
