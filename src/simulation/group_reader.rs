//! The messages of a channel group that holds a friendly channel and one of the stranger's.

use std::{
    collections::{BTreeMap, BTreeSet},
    task::Poll,
};

use tokio::sync::oneshot;

use super::{
    Conditions, Micros, Tally,
    readers::{Opened, Reader},
    service::{Service, timetoken},
    stranger::DEN,
};
use crate::{
    live::followers::{group_feed::GroupFeed, message_feed::FeedSettings},
    model::{ChannelId, GapCause, Post, Result, Timetoken},
    stream::{Events, Receiver, mailbox},
};

/// In order, as the service lists them.
pub(super) const GROUP_CHANNELS: [&str; 2] = ["c1", DEN];

pub(super) struct GroupReader {
    messages: Receiver<Events<(ChannelId, Post)>>,
    opened: oneshot::Receiver<Result<()>>,
    may_overrun: bool,
    /// Every message after this is owed.
    owed_after: Option<Timetoken>,
    received: BTreeSet<Timetoken>,
    /// The first message of each channel. No refill goes behind it, since the channel may only just
    /// have joined the group, so one that it has overtaken can be lost.
    firsts: BTreeMap<ChannelId, Timetoken>,
    has_late_events: bool,
}

impl GroupReader {
    pub(super) fn open(now: Micros, conditions: &Conditions) -> Opened {
        let (sender, messages) = mailbox(Events::new(10_000));
        let refill_limit = conditions.refill_limit;
        let settings = FeedSettings { refill_limit, wanted: |_| true, reader: sender.into() };
        let (opener, outcome) = oneshot::channel();
        let reader = Self {
            messages,
            opened: outcome,
            may_overrun: refill_limit < 100,
            owed_after: None,
            received: BTreeSet::new(),
            firsts: BTreeMap::new(),
            has_late_events: conditions.lateness > 0,
        };
        let feed = GroupFeed::new("group", timetoken(now), settings);
        Opened { opener: Some(opener), ..Opened::new("group", feed, reader) }
    }
}

impl Reader for GroupReader {
    fn read(&mut self, _: &Service, now: Micros) -> usize {
        if matches!(self.opened.try_recv(), Ok(Ok(()))) {
            self.owed_after = Some(timetoken(now));
        }
        let before = self.received.len();
        while let Poll::Ready(Some(item)) = self.messages.poll(None) {
            match item {
                Ok((channel, Post { timetoken, .. })) => {
                    self.firsts.entry(channel).or_insert(timetoken);
                    assert!(self.received.insert(timetoken), "message {timetoken} came twice");
                }
                Err(gap) => {
                    let is_too_long = self.may_overrun && gap.cause() == GapCause::TooLong;
                    assert!(is_too_long, "needless gap in the group: {gap}");
                    self.owed_after = self.owed_after.map(|_| timetoken(now));
                }
            }
        }
        self.received.len() - before
    }

    fn check(&self, service: &Service, tally: &mut Tally) {
        tally.count("messages of a group", self.received.len());
        for channel in GROUP_CHANNELS.map(ChannelId::from) {
            let first = self.firsts.get(&channel).filter(|_| self.has_late_events);
            let owed_after = self.owed_after.map(|after| first.map_or(after, |it| after.max(*it)));
            service.assert_delivered(&channel, owed_after, |at| self.received.contains(&at));
        }
    }
}
