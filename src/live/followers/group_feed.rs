//! Delivers the messages of a channel group, with a feed for each channel as a part.

use super::message_feed::{FeedSettings, LATENESS, MessageFeed};
use crate::{
    host::Instant,
    live::engine::{
        Context, Effect, Follower, Found, Input, Interest, Needs, Part, Read, Tick, Want,
    },
    model::{Body, ChannelId, Event, GapCause, Map, Timetoken},
};

pub(crate) struct GroupFeed {
    group: ChannelId,
    settings: FeedSettings,
    feeds: Map<ChannelId, MessageFeed>,
    opened_at: Timetoken,
    /// A channel that has no feed yet had no message up to here.
    quiet_until: Timetoken,
    /// The latest loss, until the group has been listed: only then is it known what to refill.
    lost_at: Option<Tick>,
}

impl GroupFeed {
    pub(crate) fn new(group: &str, opened_at: Timetoken, settings: FeedSettings) -> Self {
        Self {
            group: ChannelId::for_group(group),
            settings,
            feeds: Map::default(),
            opened_at,
            quiet_until: opened_at,
            lost_at: None,
        }
    }

    fn feed(&mut self, channel: &ChannelId, context: &mut Context) -> &mut MessageFeed {
        let feed = self.feeds.entry(channel.clone()).or_insert_with(|| {
            context.effects.push(Effect::AddPart(Part::Messages(channel.clone())));
            let mut feed =
                MessageFeed::new(channel.clone(), self.settings.clone()).in_group(self.quiet_until);
            if self.lost_at.is_some() {
                feed.suspend(context.now);
            }
            feed
        });
        context.effects.push(Effect::Revisit(Part::Messages(channel.clone())));
        feed
    }

    fn refill(&mut self, channels: &[ChannelId], context: &mut Context) {
        for channel in channels {
            self.feed(channel, context).step(Input::Covered { channel, first: false }, context);
        }
        self.lost_at = None;
    }

    fn channels(&self) -> Vec<ChannelId> {
        self.feeds.keys().cloned().collect()
    }
}

impl Follower for GroupFeed {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.group.clone()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        match input {
            Input::Covered { first: false, .. } | Input::Reread => {
                self.lost_at = Some(context.tick);
                for channel in self.channels() {
                    self.feed(&channel, context).suspend(context.now);
                }
            }
            Input::Event(Event { body: Body::Message(_), channel, timetoken })
                if *timetoken > self.opened_at =>
            {
                self.feed(channel, context).step(input, context);
                if self.lost_at.is_none() {
                    self.quiet_until = self.quiet_until.max(timetoken.minus(LATENESS));
                }
            }
            Input::Found(started, Found::Channels(listed))
                if self.lost_at.is_some_and(|lost_at| lost_at < started) =>
            {
                let gone =
                    self.feeds.extract_if(|channel, _| listed.binary_search(channel).is_err());
                context
                    .effects
                    .extend(gone.map(|(gone, _)| Effect::RemovePart(Part::Messages(gone))));
                self.refill(listed, context);
            }
            Input::ReadFailed(error) if !error.is_transient() => {
                let reader = &self.settings.reader;
                reader.send(context.wakes, |events| events.push_gap(GapCause::HistoryUnavailable));
                self.refill(&self.channels(), context);
            }
            _ => {}
        }
    }

    fn needs(&self) -> Needs {
        Needs { read: self.lost_at.map(|_| Want::Own), ..Needs::default() }
    }

    fn start_read(&mut self, _: Instant) -> Option<Read> {
        Some(Read::GroupChannels(self.group.as_group()?.into()))
    }

    fn part(&mut self, part: &Part) -> Option<&mut dyn Follower> {
        let Part::Messages(channel) = part else { return None };
        Some(self.feeds.get_mut(channel)?)
    }
}
