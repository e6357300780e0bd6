//! Delivers the messages of a channel group, with a feed for each channel as a part.

use super::message_feed::{LATENESS, MessageFeed, PostSender};
use crate::{
    host::Instant,
    live::engine::{
        follower::{Context, Effect, Follower, Interest, Part, Tick},
        read::{Found, Read, Want},
    },
    model::{Body, ChannelId, Error, Event, GapCause, Map, Post, Timetoken},
};

pub(crate) struct GroupFeed {
    group: ChannelId,
    refill_limit: usize,
    wanted: fn(&Post) -> bool,
    reader: PostSender,
    feeds: Map<ChannelId, MessageFeed>,
    opened_at: Timetoken,
    /// A channel that has no feed yet had no message up to here.
    quiet_until: Timetoken,
    /// The latest loss, until the group has been listed: only then is it known what to refill.
    lost_at: Option<Tick>,
}

impl GroupFeed {
    pub(crate) fn new(
        group: &str,
        opened_at: Timetoken,
        refill_limit: usize,
        wanted: fn(&Post) -> bool,
        reader: PostSender,
    ) -> Self {
        Self {
            group: ChannelId::for_group(group),
            refill_limit,
            wanted,
            reader,
            feeds: Map::default(),
            opened_at,
            quiet_until: opened_at,
            lost_at: None,
        }
    }

    fn feed(&mut self, channel: &ChannelId, context: &mut Context) -> &mut MessageFeed {
        let feed = self.feeds.entry(channel.clone()).or_insert_with(|| {
            context.effects.push(Effect::AddPart(part(channel)));
            let mut feed = MessageFeed::new(
                channel.clone(),
                self.refill_limit,
                self.wanted,
                self.reader.clone(),
            )
            .in_group(self.quiet_until);
            if self.lost_at.is_some() {
                feed.suspend(context);
            }
            feed
        });
        context.effects.push(Effect::Revisit(part(channel)));
        feed
    }

    fn refill(&mut self, channels: &[ChannelId], context: &mut Context) {
        for channel in channels {
            self.feed(channel, context).on_covered(channel, false, context);
        }
        self.lost_at = None;
    }

    fn channels(&self) -> Vec<ChannelId> {
        self.feeds.keys().cloned().collect()
    }
}

fn part(channel: &ChannelId) -> Part {
    Part { channel: channel.clone(), role: 0 }
}

impl Follower for GroupFeed {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.group.clone()])
    }

    fn on_covered(&mut self, _: &ChannelId, first: bool, context: &mut Context) {
        if !first {
            self.lost_at = Some(context.tick);
            for channel in self.channels() {
                self.feed(&channel, context).suspend(context);
            }
        }
    }

    fn on_reread(&mut self, context: &mut Context) {
        self.on_covered(&self.group.clone(), false, context);
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        if matches!(event.body, Body::Message(_)) && event.timetoken > self.opened_at {
            self.feed(&event.channel, context).on_event(event, context);
            if self.lost_at.is_none() {
                self.quiet_until = self.quiet_until.max(event.timetoken.minus(LATENESS));
            }
        }
    }

    fn wants(&self) -> Option<Want> {
        self.lost_at.map(|_| Want::Own)
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        Some(Read::GroupChannels(self.group.as_group()?.into()))
    }

    fn on_read(&mut self, started: Tick, found: &Found, context: &mut Context) {
        let Found::Channels(listed) = found else { return };
        if self.lost_at.is_some_and(|lost_at| lost_at < started) {
            for (gone, _) in
                self.feeds.extract_if(|channel, _| listed.binary_search(channel).is_err())
            {
                context.effects.push(Effect::RemovePart(part(&gone)));
            }
            self.refill(listed, context);
        }
    }

    fn on_read_failed(&mut self, error: &Error, context: &mut Context) {
        if !error.is_transient() {
            self.reader.send(context.wakes, |events| events.push_gap(GapCause::HistoryUnavailable));
            self.refill(&self.channels(), context);
        }
    }

    fn part(&mut self, part: &Part) -> Option<&mut dyn Follower> {
        Some(self.feeds.get_mut(&part.channel)?)
    }
}
