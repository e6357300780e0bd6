//! The app's two views, and the promises that they check.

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
    readers::{Mirrored, Opened, Reader},
    service::{Service, number},
};
use crate::{
    live::followers::{
        conversations::{list::ConversationList, row::Summary, rules::Rules},
        roster::RosterSettings,
        timeline::{Line, Timeline, TimelineSettings},
    },
    model::{
        ActionKind, ChannelId, Entry, Field, Listing, Map, Owner, Post, Stamp, Timetoken, UserId,
    },
    rest::messaging::SHORT_PAGE,
    store::{Cache, CacheNote, CachedPreview, CachedRun, Mutes},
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
            Line::Sent(post) => Some((Some(post.timetoken), number(&post)?)),
            Line::Unsent(send, _) => Some((None, send.text.as_ref()?.markup.parse().ok()?)),
        });
        let settings = TimelineSettings {
            channel: channel.clone(),
            mutes: Arc::default(),
            first_load: 1000,
            capacity: 1000,
            shows_unsent: true,
            cache: None,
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

    fn previews(&self) -> BoxFuture<'static, Option<Map<ChannelId, CachedPreview>>> {
        future::ready(Some(self.previews.lock().clone())).boxed()
    }
}

struct ModelRules {
    me: UserId,
    mutes: Arc<Mutes>,
}

impl Rules for ModelRules {
    fn me(&self) -> &UserId {
        &self.me
    }

    fn mutes(&self) -> &Arc<Mutes> {
        &self.mutes
    }

    fn is_shown(&self, message: &Post) -> bool {
        message.actions.iter().all(|action| action.kind != ActionKind::Delete)
    }

    fn is_news(&self, message: &Post) -> bool {
        self.is_shown(message) && message.publisher.as_ref() != Some(&self.me)
    }

    fn mentions_me(&self, _: &Arc<Post>) -> bool {
        false
    }

    fn is_conversation(&self, membership: &Entry) -> bool {
        membership.side.is_some()
    }

    fn is_invitation(&self, membership: &Entry) -> bool {
        membership.record.text(Field::Status).is_some()
    }

    fn read_position(&self, membership: &Entry) -> Option<Timetoken> {
        Some(Stamp(membership.record.text(Field::Name)?.parse().unwrap()).timetoken())
    }

    fn unread_after(&self, membership: &Entry) -> Timetoken {
        self.read_position(membership).unwrap_or(membership.record.stamp().timetoken())
    }

    fn is_direct(&self, membership: &Entry) -> bool {
        membership.side.as_ref().is_some_and(|channel| channel.text(Field::Kind).is_some())
    }
}

pub(super) struct ConversationReader {
    rows: Mirrored<Summary>,
}

impl ConversationReader {
    pub(super) fn open(cache: &Arc<MemoryCache>) -> Opened {
        let (sender, changes) = mailbox(Changes::new());
        let owner = Owner::User(ME.into());
        let cached = cache
            .roster(owner.clone())
            .now_or_never()
            .flatten()
            .zip(cache.previews().now_or_never().flatten());
        let settings = RosterSettings {
            follows: |_| true,
            cache: Some(cache.clone()),
            ..RosterSettings::new(owner)
        };
        let list = ConversationList::new(
            settings,
            Arc::new(ModelRules { me: ME.into(), mutes: Arc::default() }),
            1,
            cached,
            sender,
        );
        let newest_first = |a: &Summary, b: &Summary| {
            (b.activity, &a.membership.id).cmp(&(a.activity, &b.membership.id))
        };
        Opened::new(
            "conversations",
            list,
            Self { rows: Mirrored::new(changes, Arrangement::new(newest_first), Some) },
        )
    }
}

impl Reader for ConversationReader {
    fn read(&mut self, _: &Service, _: Micros) -> usize {
        self.rows.read()
    }

    fn check(&self, service: &Service, tally: &mut Tally) {
        let (rules, rows) =
            (ModelRules { me: ME.into(), mutes: Arc::default() }, self.rows.list.items());
        let mut expected = service.rows(&Listing::Memberships(Owner::User(ME.into())));
        expected.retain(|row| rules.is_conversation(row));
        let mut listed: Vec<_> = rows.iter().map(|row| row.membership.clone()).collect();
        listed.sort_by(|a, b| a.id.cmp(&b.id));
        assert_eq!((listed, self.rows.list.is_stale()), (expected, false));

        for (place, row) in rows.iter().enumerate() {
            let (channel, after) =
                (ChannelId(row.membership.id.clone()), rules.unread_after(&row.membership));
            let unread = service.messages(&channel).filter(|post| post.timetoken > after);
            let last = row.last_message.as_deref();
            let newer = service
                .messages(&channel)
                .filter(|post| Some(post.timetoken) > last.map(|last| last.timetoken));
            let mut newer = newer.filter(|post| !service.is_repeat(&channel, post));
            if row.is_exact {
                tally.count("exact rows", 1);
                assert_eq!(
                    row.unread,
                    unread.filter(|post| rules.is_news(post)).count(),
                    "the count of {channel}"
                );
                assert!(
                    last.is_none_or(|last| service.messages(&channel).any(|post| post == last)),
                    "{last:?} is out of date"
                );
                assert_eq!(
                    newer.find(|post| rules.is_shown(post)),
                    None,
                    "{channel} shows {last:?}"
                );
            } else {
                let payloads = service
                    .posts
                    .get(&channel)
                    .into_iter()
                    .flatten()
                    .filter(|post| post.timetoken > after);
                let is_plain =
                    payloads.count() < SHORT_PAGE - 1 && newer.count() < 10 && last.is_some();
                assert!(place > 0 || !is_plain, "the top row, {channel}, is not exact");
            }
        }
    }
}
