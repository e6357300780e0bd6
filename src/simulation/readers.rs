//! Each kind of stream as its reader sees it, and the promises that it checks.

use std::{collections::BTreeMap, fmt::Debug, mem, sync::Arc, task::Poll, time::Duration};

use smol_str::SmolStr;
use tokio::sync::oneshot;

use super::{
    Conditions, Micros, Tally,
    app::ME,
    conversation_reader::rules_for,
    network::{LONGEST_LAG, VAULT},
    service::{FIELDS, Service, timetoken},
    stranger::strangers_channels,
};
use crate::{
    live::{
        engine::Follower,
        followers::{
            message_feed::{FeedSettings, MessageFeed},
            roster::{Roster, RosterSettings},
            timeline::{Line, Timeline, TimelineSettings},
            watcher::{Watch, Watcher},
        },
    },
    model::{
        ChannelId, Entry, Field, GapCause, Key, Listing, Owner, Post, Record, Result, Stamp,
        Timetoken,
    },
    store::Mutes,
    stream::{Arrangement, Changes, Events, LiveList, Receiver, States, mailbox},
};

pub(super) trait Reader {
    /// Takes what is waiting, checks its order, and says how many items that was.
    fn read(&mut self, service: &Service, now: Micros) -> usize;
    /// After the quiet, it must show the service's state.
    fn check(&self, service: &Service, tally: &mut Tally);
}

pub(super) struct Opened {
    pub(super) name: String,
    pub(super) follower: Box<dyn Follower>,
    pub(super) opener: Option<oneshot::Sender<Result<()>>>,
    pub(super) reader: Box<dyn Reader>,
}

impl Opened {
    pub(super) fn new(
        name: impl Debug,
        follower: impl Follower + 'static,
        reader: impl Reader + 'static,
    ) -> Self {
        Self {
            name: format!("{name:?}"),
            follower: Box::new(follower),
            opener: None,
            reader: Box::new(reader),
        }
    }
}

/// When each field that has a value was written.
fn field_stamps(record: &Record) -> [Option<Stamp>; 3] {
    FIELDS.map(|field| record.text(field).map(|text| Stamp::from_micros(text.parse().unwrap())))
}

fn assert_not_older(what: impl Debug, old: &Record, new: &Record) {
    let fields = field_stamps(old).into_iter().zip(field_stamps(new));
    let field_went_back = fields.into_iter().any(|(old, new)| new.is_some() && new < old);
    assert!(
        new.stamp() >= old.stamp() && !field_went_back,
        "{what:?} went from {old:?} back to {new:?}"
    );
}

pub(super) struct StateReader {
    key: Key,
    states: Receiver<States<Arc<Record>>>,
    last: Arc<Record>,
    deleted: bool,
    /// The latest real deletion that a reported one has been matched with.
    reported: Stamp,
    reads_can_trail: bool,
}

impl StateReader {
    pub(super) fn open(key: Key, snapshot: Arc<Record>, conditions: &Conditions) -> Opened {
        let (sender, states) = mailbox(States::new(1));
        let watcher = Watcher::new(key.clone(), snapshot.clone(), Watch::Both, Arc::new(sender), 0);
        Opened::new(
            key.clone(),
            watcher,
            Self {
                key,
                states,
                last: snapshot,
                deleted: false,
                reported: Stamp::NEVER,
                reads_can_trail: conditions.object_lag > 0,
            },
        )
    }
}

impl Reader for StateReader {
    fn read(&mut self, service: &Service, _: Micros) -> usize {
        let (key, mut items) = (&self.key, 0);
        while let Poll::Ready(Some((_, state))) = self.states.poll(None) {
            items += 1;
            let Some(state) = state else {
                assert!(!mem::replace(&mut self.deleted, true), "{key:?}: two deletions in a row");
                // A delete event has only its publish time, so one just before a write can seem to follow it.
                let could_follow =
                    |at: &Stamp| at.plus(Duration::from_micros(LONGEST_LAG)) > self.last.stamp();
                let deletions = service.deletions.get(key).into_iter().flatten().copied();
                let unreported = deletions.filter(could_follow).find(|at| *at > self.reported);
                // A stale read can then bear out a second copy of that event.
                let repeated =
                    Some(self.reported).filter(|at| self.reads_can_trail && could_follow(at));
                self.reported = unreported
                    .or(repeated)
                    .unwrap_or_else(|| panic!("{key:?} was not deleted after {:?}", self.last));
                continue;
            };
            assert_not_older(key, &self.last, &state);
            if mem::take(&mut self.deleted) {
                let stamps = field_stamps(&state).into_iter().flatten().chain([state.stamp()]);
                assert!(
                    stamps.min() > Some(self.reported),
                    "{key:?} did not start clean: {state:?}"
                );
            } else {
                assert_ne!(state, self.last, "{key:?}: one change was reported twice");
            }
            self.last = state;
        }
        items
    }

    fn check(&self, service: &Service, _: &mut Tally) {
        let shown = (!self.deleted).then_some(&self.last);
        assert_eq!(shown, service.objects.get(&self.key), "{:?}", self.key);
    }
}

/// A live list, and a copy that only its diffs have touched.
pub(super) struct Mirrored<T> {
    pub(super) list: LiveList<T>,
    copy: Vec<T>,
}

impl<T: Clone + PartialEq + Debug + Send + 'static> Mirrored<T> {
    pub(super) fn new<V: Send + 'static>(
        changes: Receiver<Changes<V>>,
        arrangement: Arrangement<T>,
        convert: fn(V) -> Option<T>,
    ) -> Self {
        Self { list: LiveList::new(changes, (), arrangement, convert), copy: Vec::new() }
    }

    pub(super) fn read(&mut self) -> usize {
        let diffs = self.list.try_recv().unwrap_or_default();
        let count = diffs.len();
        for diff in diffs {
            diff.apply(&mut self.copy);
        }
        assert_eq!(self.copy, self.list.items(), "the diffs do not rebuild the list");
        count
    }
}

pub(super) struct ListReader {
    owner: Owner,
    follows_sides: bool,
    rows: Mirrored<Entry>,
    newest: BTreeMap<SmolStr, Arc<Record>>,
}

fn shown(row: &Entry) -> bool {
    row.record.text(Field::Kind).is_none_or(|kind| !kind.ends_with(['0', '1']))
}

fn by_status(a: &Entry, b: &Entry) -> std::cmp::Ordering {
    b.record.text(Field::Status).cmp(&a.record.text(Field::Status))
}

impl ListReader {
    pub(super) fn open(owner: Owner, follow_channels: bool) -> Opened {
        let (sender, changes) = mailbox(Changes::new());
        let mut arrangement = Arrangement::new(|a: &Entry, b| a.id.cmp(&b.id));
        arrangement.orders.push(Arc::new(by_status));
        arrangement.predicates.push(Arc::new(shown));
        let reader = Self {
            follows_sides: follow_channels || matches!(owner, Owner::Channel(_)),
            owner: owner.clone(),
            rows: Mirrored::new(changes, arrangement, Some),
            newest: BTreeMap::new(),
        };
        Opened::new(
            ("rows", owner.clone()),
            Roster::new(
                RosterSettings {
                    follows: if follow_channels { |_| true } else { |_| false },
                    ..RosterSettings::new(owner)
                },
                None,
                Some(sender),
            ),
            reader,
        )
    }
}

impl Reader for ListReader {
    fn read(&mut self, _: &Service, _: Micros) -> usize {
        let diffs = self.rows.read();
        for row in self.rows.copy.iter().filter(|_| diffs > 0) {
            if let Some(before) = self.newest.insert(row.id.clone(), row.record.clone()) {
                assert_not_older(self.owner.membership(&row.id), &before, &row.record);
            }
        }
        diffs
    }

    fn check(&self, service: &Service, _: &mut Tally) {
        let mut expected = service.rows(&Listing::Memberships(self.owner.clone()));
        expected.retain(shown);
        expected.sort_by(by_status);
        let mut rows = self.rows.copy.clone();
        if !self.follows_sides {
            rows.iter_mut().chain(&mut expected).for_each(|row| row.side = None);
        }
        assert_eq!(rows, expected, "the rows of {:?}", self.owner);
    }
}

pub(super) struct MessageReader {
    channel: ChannelId,
    messages: Receiver<Events<(ChannelId, Post)>>,
    opened: oneshot::Receiver<Result<()>>,
    in_order: bool,
    may_overrun: bool,
    /// Every message after this is owed.
    owed_after: Option<Timetoken>,
    received: Vec<Timetoken>,
}

impl MessageReader {
    pub(super) fn open(channel: ChannelId, conditions: &Conditions) -> Opened {
        let (sender, messages) = mailbox(Events::new(10_000));
        let feed = MessageFeed::new(
            channel.clone(),
            FeedSettings {
                refill_limit: conditions.refill_limit,
                wanted: |_| true,
                reader: sender.into(),
            },
        );
        let (opener, outcome) = oneshot::channel();
        let reader = Self {
            channel: channel.clone(),
            messages,
            opened: outcome,
            // With no history to refill from, a lost message's repeat can come after later ones.
            in_order: conditions.lateness == 0
                && conditions.history_lag == 0
                && (channel != VAULT || conditions.repeats == 0),
            may_overrun: conditions.refill_limit < 100,
            owed_after: None,
            received: Vec::new(),
        };
        Opened { opener: Some(opener), ..Opened::new(("messages", channel), feed, reader) }
    }
}

impl Reader for MessageReader {
    fn read(&mut self, _: &Service, now: Micros) -> usize {
        if matches!(self.opened.try_recv(), Ok(Ok(()))) {
            self.owed_after = Some(timetoken(now));
        }
        let before = self.received.len();
        while let Poll::Ready(Some(item)) = self.messages.poll(None) {
            let item = item.map(|(_, post)| post.timetoken);
            match item {
                Ok(message) => {
                    assert!(!self.received.contains(&message), "message {message} came twice");
                    assert!(
                        !self.in_order || self.received.last() < Some(&message),
                        "message {message} came late"
                    );
                    self.owed_after.get_or_insert(if self.in_order {
                        message
                    } else {
                        timetoken(now)
                    });
                    self.received.push(message);
                }
                Err(gap) => {
                    let is_refused =
                        self.channel == VAULT && gap.cause() == GapCause::HistoryUnavailable;
                    assert!(
                        is_refused || self.may_overrun && gap.cause() == GapCause::TooLong,
                        "needless gap: {gap}"
                    );
                    self.owed_after = None;
                }
            }
        }
        self.received.len() - before
    }

    fn check(&self, service: &Service, _: &mut Tally) {
        service.assert_delivered(&self.channel, self.owed_after, |at| self.received.contains(&at));
    }
}

const FIRST_LOAD: usize = 3;

pub(super) struct TimelineReader {
    channel: ChannelId,
    posts: Mirrored<Arc<Post>>,
    mutes: Arc<Mutes>,
}

impl TimelineReader {
    pub(super) fn open(channel: ChannelId, mutes: Arc<Mutes>) -> Opened {
        let (sender, changes) = mailbox(Changes::new());
        let posts = Mirrored::new(
            changes,
            Arrangement::new(|a: &Arc<Post>, b| a.timetoken.cmp(&b.timetoken)),
            |line| match line {
                Line::Sent(post, _) => Some(post),
                Line::Unsent(..) => None,
            },
        );
        let timeline = Timeline::new(
            TimelineSettings::new(channel.clone(), rules_for(ME, mutes.clone()), FIRST_LOAD, 8),
            sender,
        );
        Opened::new(("timeline", channel.clone()), timeline, Self { channel, posts, mutes })
    }
}

impl Reader for TimelineReader {
    fn read(&mut self, _: &Service, _: Micros) -> usize {
        self.posts.read()
    }

    fn check(&self, service: &Service, _: &mut Tally) {
        // A repeat shows if the first copy is older than the list.
        let is_first = |post: &&Post| !service.is_repeat(&self.channel, post);
        let is_due = |post: &&Post| is_first(post) && !self.mutes.hides(post);
        let all: Vec<_> = service.messages(&self.channel).filter(is_due).collect();
        let shown: Vec<_> = self.posts.copy.iter().map(|post| &**post).filter(is_due).collect();
        let repeats = service.messages(&self.channel).count() - all.len();
        // A flood can use up the first load, or fill the list before its sender is muted.
        let least = if strangers_channels().contains(&self.channel) { 0 } else { FIRST_LOAD };
        let latest =
            &all[all.len().saturating_sub(shown.len().max(least.saturating_sub(repeats)))..];
        assert_eq!(shown, latest, "the timeline of {}", self.channel);
    }
}
