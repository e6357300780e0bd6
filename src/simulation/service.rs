//! The model: what the service holds, and the events that it owes.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use serde_json::Value;
use smol_str::{SmolStr, ToSmolStr};

use super::{Micros, app::ME, crowd::Crowd};
use crate::{
    codec::{Raw, Reading, meta_text},
    model::{
        Action, ActionKind, Body, Change, ChannelId, Entry, Field, Key, Listing, Owner, Patch,
        Post, Record, Stamp, Timetoken,
    },
    rest::messaging::{Onwards, Span, Stretch},
};

/// The fields that writes touch. Each value is the time of the write that set it.
pub(super) const FIELDS: [Field; 3] = [Field::Name, Field::Status, Field::Kind];

/// A read gives up after so many payloads that it does not want. The client's own limit is larger.
pub(super) const MOST_SKIPPED: usize = 30;

/// An event, and the channels that each get a copy.
pub(super) type Announcement = (Body, Vec<ChannelId>);

#[derive(Default)]
pub(super) struct Service {
    pub(super) objects: BTreeMap<Key, Arc<Record>>,
    pub(super) deletions: BTreeMap<Key, Vec<Stamp>>,
    pub(super) posts: BTreeMap<ChannelId, Vec<Post>>,
    pub(super) crowd: Crowd,
    /// The channels whose actions are more than an answer holds.
    pub(super) swamped: BTreeSet<ChannelId>,
}

pub(super) fn is_message(post: &Post) -> bool {
    post.is_message()
}

/// A message's text is a number that no other has.
pub(super) fn number(post: &Post) -> Option<u64> {
    post.text()?.markup.parse().ok()
}

pub(super) fn timetoken(time: Micros) -> Timetoken {
    Timetoken(time * 10)
}

impl Service {
    /// `fields` says for each of [`FIELDS`] whether to leave, clear or set it.
    pub(super) fn set(
        &mut self,
        key: &Key,
        fields: [Option<bool>; 3],
        now: Micros,
    ) -> Announcement {
        let stamp = timetoken(now).stamp();
        let mut patch = Patch::default();
        let mut record =
            self.objects.get(key).map(|record| Record::clone(record)).unwrap_or_default();
        for (field, set) in FIELDS.into_iter().zip(fields) {
            if let Some(set) = set {
                patch.set_text(field, set.then(|| stamp.micros().to_smolstr()));
                record.copy_field(field, &patch.values);
            }
        }
        for values in [&mut record, &mut patch.values] {
            (values.updated, values.etag) = (Some(stamp), Some(stamp.micros().to_smolstr()));
        }
        self.objects.insert(key.clone(), Arc::new(record));
        (Body::Object(key.clone(), Change::Set(patch)), self.audience(key))
    }

    /// With `cascade`, the object's memberships go too, and with no event.
    pub(super) fn delete(&mut self, key: &Key, cascade: bool, now: Micros) -> Option<Announcement> {
        self.objects.get(key)?;
        let audience = self.audience(key);
        let goes = |other: &Key| match (key, other) {
            (Key::User(gone), Key::Membership(user, _)) => cascade && gone == user,
            (Key::Channel(gone), Key::Membership(_, channel)) => cascade && gone == channel,
            _ => key == other,
        };
        for (gone, _) in self.objects.extract_if(.., |other, _| goes(other)) {
            self.deletions.entry(gone).or_default().push(timetoken(now).stamp());
        }
        Some((Body::Object(key.clone(), Change::Delete), audience))
    }

    fn audience(&self, key: &Key) -> Vec<ChannelId> {
        match key {
            Key::Channel(channel) => vec![channel.clone()],
            Key::Membership(user, channel) => vec![user.inbox(), channel.clone()],
            Key::User(user) => {
                let joined = self.rows(&Listing::Memberships(Owner::User(user.clone())));
                joined.into_iter().map(|row| ChannelId(row.id)).chain([user.inbox()]).collect()
            }
        }
    }

    pub(super) fn rows(&self, listing: &Listing) -> Vec<Entry> {
        let row = |(key, record): (&Key, &Arc<Record>)| {
            let (id, side) = match (listing, key) {
                (Listing::Users, Key::User(user)) => (&user.0, None),
                (Listing::Channels, Key::Channel(channel)) => (&channel.0, None),
                (Listing::Memberships(owner), Key::Membership(user, channel)) => {
                    let id = if matches!(owner, Owner::User(_)) { &channel.0 } else { &user.0 };
                    (owner.membership(id) == *key).then_some(())?;
                    (id, self.objects.get(&owner.far_side(id).key()).cloned())
                }
                _ => return None,
            };
            Some(Entry { id: id.clone(), record: record.clone(), side })
        };
        self.objects.iter().filter_map(row).collect()
    }

    pub(super) fn row(&self, listing: &Listing, id: &SmolStr) -> Option<Entry> {
        self.rows(listing).into_iter().find(|row| row.id == *id)
    }

    pub(super) fn publish(
        &mut self,
        channel: &ChannelId,
        by: &str,
        payload: &Value,
        send_id: Option<&str>,
        now: Micros,
    ) -> (Post, Body) {
        let (payload, meta) = (&payload.to_string(), meta_text(None, send_id));
        let (timetoken, publisher) = (timetoken(now), Some(by.into()));
        let raw = Raw { timetoken, publisher, payload, meta: meta.as_deref(), custom_type: None };
        let post = Reading::in_clear(&ME.into(), channel).post(raw);
        self.posts.entry(channel.clone()).or_default().push(post.clone());
        (post.clone(), Body::Message(post.into()))
    }

    /// Every copy of each message, oldest first.
    pub(super) fn messages(&self, channel: &ChannelId) -> impl DoubleEndedIterator<Item = &Post> {
        self.posts.get(channel).into_iter().flatten().filter(|post| is_message(post))
    }

    /// Only the client's user ever sends one text twice.
    pub(super) fn is_repeat(&self, channel: &ChannelId, post: &Post) -> bool {
        post.send_key.is_some()
            && post.publisher.as_ref().is_some_and(|user| user == ME)
            && self
                .messages(channel)
                .any(|other| other.timetoken < post.timetoken && other.payload == post.payload)
    }

    /// No send came twice, and each one after `owed_after` came.
    pub(super) fn assert_delivered(
        &self,
        channel: &ChannelId,
        owed_after: Option<Timetoken>,
        has_come: impl Fn(Timetoken) -> bool,
    ) {
        for post in self.messages(channel) {
            let copies = self.messages(channel).filter(|copy| copy.payload == post.payload);
            let times = copies.filter(|copy| has_come(copy.timetoken)).count();
            let is_owed = owed_after.is_some_and(|start| post.timetoken > start);
            assert!(
                (usize::from(is_owed)..=1).contains(&times),
                "message {} on {channel} came {times} times",
                post.timetoken,
            );
        }
    }

    /// Adds an action to one of the latest messages, or removes one. Says which it did.
    pub(super) fn act(
        &mut self,
        channel: &ChannelId,
        random: &mut fastrand::Rng,
        now: Micros,
    ) -> Option<(bool, Action)> {
        let post = self.posts.get_mut(channel)?.iter_mut().nth_back(random.usize(..4))?;
        let is_mine = |action: &Action| action.user.as_ref().is_some_and(|user| user == ME);
        let (added, action) = if let Some(action) =
            random.choice(&post.actions).filter(|it| random.bool() && !is_mine(it))
        {
            (false, action.clone())
        } else {
            let (kind, value) = (
                if random.bool() { ActionKind::Reaction } else { ActionKind::Delete },
                now.to_smolstr(),
            );
            (
                true,
                Action {
                    encryption: crate::model::Encryption::Clear,
                    timetoken: timetoken(now),
                    message: post.timetoken,
                    kind,
                    value,
                    user: None,
                    mentions_me: false,
                    link_starts: None,
                },
            )
        };
        post.apply(added, &action);
        Some((added, action))
    }

    pub(super) fn history_onwards(&self, span: &Span, stored: Timetoken) -> Onwards {
        let all = Span { count: usize::MAX, wanted: |_| true, muted: [].into(), ..span.clone() };
        let mut posts = self.history(&all, stored).posts;
        let rest = posts.split_off(posts.len().min(span.count + MOST_SKIPPED));
        let end = posts.last().filter(|_| !rest.is_empty()).map(|last| last.timetoken.next());
        let mut found = Onwards { posts: Vec::new(), end };
        found.fill(span, posts, span.count);
        found
    }

    /// It has stored what happened up to `stored`.
    pub(super) fn history(&self, span: &Span, stored: Timetoken) -> Stretch {
        let within = |post: &&Post| {
            Some(post.timetoken) >= span.since && span.before.is_none_or(|end| post.timetoken < end)
        };
        let all = self.posts.get(&span.channel).into_iter().flatten().filter(within);
        let (mut posts, mut wanted, mut is_cut) = (Vec::new(), 0, false);
        for post in all.rev().filter(|post| post.timetoken <= stored) {
            posts.push(post.clone());
            wanted += usize::from(span.counts(post));
            is_cut = wanted == span.count || posts.len() - wanted == MOST_SKIPPED;
            if is_cut {
                break;
            }
        }
        posts.reverse();
        for post in &mut posts {
            post.actions.retain(|action| span.has_actions() && action.timetoken <= stored);
        }
        let oldest = posts.first().map(|oldest| oldest.timetoken);
        Stretch { cut_at: oldest.filter(|_| is_cut && oldest != span.since), posts }
    }
}
