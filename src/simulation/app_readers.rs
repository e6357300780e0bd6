//! The app's timeline with its queued texts, and its cache.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use futures_util::{
    FutureExt,
    future::{self, BoxFuture},
};
use parking_lot::Mutex;
use smol_str::SmolStr;

use super::{
    Micros, Tally,
    app::ME,
    conversation_reader::rules_for,
    readers::{Mirrored, Opened, Reader},
    service::{Service, number},
};
use crate::{
    live::followers::timeline::{Line, Timeline, TimelineSettings},
    model::{ChannelId, Entry, Map, Owner, Timetoken, UserData},
    store::{Cache, CacheNote, CachedPreview, CachedRun, CachedSequel},
    stream::{Arrangement, Changes, mailbox},
};

/// A timeline that is long enough never to drop a message.
pub(super) struct OutboxReader {
    channel: ChannelId,
    rows: Mirrored<(Option<Timetoken>, u64)>,
    seen: BTreeSet<u64>,
}

impl OutboxReader {
    pub(super) fn open(channel: ChannelId) -> Opened {
        let (sender, changes) = mailbox(Changes::new());
        let order = |a: &_, b: &_| place_of(a).cmp(&place_of(b));
        let rows = Mirrored::new(changes, Arrangement::new(order), |line| match line {
            Line::Sent(post, _) => Some((Some(post.timetoken), number(&post)?)),
            Line::Unsent(send, _) => Some((None, send.text.as_ref()?.markup.parse().ok()?)),
        });
        let settings = TimelineSettings {
            shows_unsent: true,
            ..TimelineSettings::new(channel.clone(), rules_for(ME, Arc::default()), 1000, 1000)
        };
        Opened::new(
            ("outbox", channel.clone()),
            Timeline::new(settings, sender),
            Self { channel, rows, seen: BTreeSet::new() },
        )
    }
}

fn place_of((sent, text): &(Option<Timetoken>, u64)) -> (bool, Option<Timetoken>, u64) {
    (sent.is_none(), *sent, *text)
}

impl Reader for OutboxReader {
    fn read(&mut self, _: &Service, _: Micros) -> usize {
        let diffs = self.rows.read();
        if diffs > 0 {
            let texts: BTreeSet<_> = self.rows.list.items().iter().map(|(_, text)| *text).collect();
            assert_eq!(texts.len(), self.rows.list.items().len(), "a text is shown twice");
            assert!(texts.is_superset(&self.seen), "{:?} vanished", self.seen.difference(&texts));
            self.seen = texts;
        }
        diffs
    }

    fn check(&self, service: &Service, _: &mut Tally) {
        let firsts =
            service.messages(&self.channel).filter(|post| !service.is_repeat(&self.channel, post));
        let expected: Vec<_> =
            firsts.map(|post| (Some(post.timetoken), number(post).unwrap())).collect();
        assert_eq!(self.rows.list.items(), expected, "the timeline of {}", self.channel);
    }
}

/// Keeps what the conversation list notes, across crashes.
#[derive(Default)]
pub(super) struct MemoryCache {
    memberships: Mutex<Option<BTreeMap<SmolStr, Entry>>>,
    previews: Mutex<Map<ChannelId, CachedPreview>>,
}

impl Cache for MemoryCache {
    fn note(&self, note: CacheNote) {
        let (mut memberships, mut previews) = (self.memberships.lock(), self.previews.lock());
        match (note, &mut *memberships) {
            (CacheNote::Roster(_, rows), all) => {
                *all = Some(rows.into_iter().map(|row| (row.id.clone(), row)).collect());
            }
            (CacheNote::Rows(_, rows), Some(all)) => {
                for (id, row) in rows {
                    all.remove(&id);
                    all.extend(row.map(|row| (id, row)));
                }
            }
            (CacheNote::Preview(channel, Some(preview)), _) => {
                drop(previews.insert(channel, preview));
            }
            (CacheNote::Preview(channel, None), _) => drop(previews.remove(&channel)),
            _ => {}
        }
    }

    fn roster(&self, _: Owner) -> BoxFuture<'static, Option<Vec<Entry>>> {
        future::ready(self.memberships.lock().as_ref().map(|all| all.values().cloned().collect()))
            .boxed()
    }

    fn messages(
        &self,
        _: ChannelId,
        _: Option<Timetoken>,
        _: usize,
    ) -> BoxFuture<'static, Option<CachedRun>> {
        future::ready(None).boxed()
    }

    fn sequel(
        &self,
        _: ChannelId,
        _: Timetoken,
        _: usize,
    ) -> BoxFuture<'static, Option<CachedSequel>> {
        future::ready(None).boxed()
    }

    fn authors(&self, _: ChannelId) -> BoxFuture<'static, Option<Vec<UserData>>> {
        future::ready(None).boxed()
    }

    fn previews(&self) -> BoxFuture<'static, Option<Map<ChannelId, CachedPreview>>> {
        future::ready(Some(self.previews.lock().clone())).boxed()
    }
}
