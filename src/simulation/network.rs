//! Everything between the engine and the model: latency, the event buffer, outages.

use serde_json::json;

use super::{
    MILLISECOND, Micros, SECOND,
    crowd::HERE_NOW_CACHE,
    group_reader::GROUP_CHANNELS,
    service::{Announcement, timetoken},
    world::World,
};
use crate::{
    live::engine::{Found, Read, machine::Command, read::Job},
    model::{Body, ChannelId, Entry, Error, ErrorKind, Event, Listing, Map, Owner, Timetoken},
    realtime::{Answer, Poll, ShardId, SubscribeCursor},
    rest::messaging::{Actions, Moment, Span},
    transport::refusal,
};

/// How far an event's publish time trails its write, at most.
pub(super) const LONGEST_LAG: Micros = 55 * MILLISECOND;

/// It can be subscribed to, but its history is refused until the quiet.
pub(super) const VAULT: &str = "vault";

#[derive(Default)]
pub(super) struct Network {
    /// In order of arrival. A cursor is a length that this once had.
    events: Vec<Event>,
    /// Events before this one have aged out of the buffer.
    expired: usize,
    waiting: Vec<Poll>,
    /// The request that each shard has open. The driver cancels any other.
    open: Map<ShardId, u64>,
    pub(super) offline: bool,
    /// When the latest event so far will arrive.
    last_arrival: Micros,
}

pub(super) fn unreachable() -> Error {
    Error::new(ErrorKind::Network, "unreachable")
}

impl World {
    /// Runs `step` after one trip over the network.
    pub(super) fn travel(&mut self, step: impl FnOnce(&mut Self) + 'static) {
        let latency = self.random.u64(..=self.conditions.latency);
        self.after(latency, step);
    }

    /// As [`Self::travel`], unless the client is killed meanwhile.
    pub(super) fn travel_in_this_run(&mut self, step: impl FnOnce(&mut Self) + 'static) {
        let run = self.run;
        self.travel(move |world| {
            if world.run == run {
                step(world);
            }
        });
    }

    pub(super) fn drop_connections(&mut self) {
        self.network.waiting.clear();
        self.network.open.clear();
    }

    pub(super) fn announce(&mut self, (body, channels): Announcement) {
        for channel in channels {
            let mut published = self.now;
            // The others have no clock but their timetoken.
            let trails_its_write = matches!(body, Body::Object(..) | Body::Action { .. });
            if trails_its_write {
                published += self.random.u64(5 * MILLISECOND..LONGEST_LAG - MILLISECOND);
            }
            if self.conditions.lateness == 0 && trails_its_write {
                published = published.max(self.network.last_arrival + 1);
            }
            let event = Event { channel, timetoken: timetoken(published), body: body.clone() };
            let mut arrival = published + self.random.u64(..=self.conditions.lateness);
            if self.conditions.lateness == 0 {
                arrival = arrival.max(self.network.last_arrival + 1);
                self.network.last_arrival = arrival;
            }
            let repeat =
                self.chance(self.conditions.repeats).then(|| arrival + self.random.u64(1..SECOND));
            for at in repeat.into_iter().chain([arrival]) {
                let event = event.clone();
                self.after(at - self.now, |world| {
                    world.network.events.push(event);
                    world.answer_polls();
                });
            }
        }
    }

    pub(super) fn start(&mut self, command: Command) {
        match command {
            Command::Poll(poll) => {
                self.network.open.insert(poll.shard, poll.serial);
                self.travel_in_this_run(|world| {
                    world.network.waiting.push(poll);
                    world.answer_polls();
                });
            }
            Command::Stop(shard) => drop(self.network.open.remove(&shard)),
            Command::Read(job) => {
                // The client knows the service's time only to within a round trip.
                let [early, late] =
                    [(); 2].map(|()| self.random.u64(..=2 * self.conditions.latency));
                let began = Moment {
                    earliest: timetoken(self.now - early),
                    latest: timetoken(self.now + late),
                };
                self.travel_in_this_run(move |world| world.serve(job, began));
            }
            Command::Heartbeat(_) | Command::Leave(_) | Command::Expect(_) => {}
        }
    }

    /// With `silent`, the open polls just never answer, as in a suspend.
    pub(super) fn go_offline(&mut self, silent: bool) {
        self.network.offline = true;
        if silent {
            self.network.waiting.clear();
        }
        self.answer_polls();
    }

    pub(super) fn go_online(&mut self, buffer_expired: bool) {
        self.network.offline = false;
        if buffer_expired {
            self.network.expired = self.network.events.len();
        }
    }

    fn answer_polls(&mut self) {
        for poll in std::mem::take(&mut self.network.waiting) {
            let Network { events, expired, offline, open, .. } = &self.network;
            let cursor =
                SubscribeCursor { timetoken: Timetoken(events.len() as u64), region: None };
            let from = poll
                .cursor
                .map_or(events.len(), |cursor| usize::try_from(cursor.timetoken.0).unwrap());
            let new = events[from.max(*expired)..].iter().filter(|event| match poll.group() {
                Some(_) => GROUP_CHANNELS.contains(&event.channel.as_str()),
                None => poll.channels.contains(&event.channel),
            });
            let mut new: Vec<_> = new.cloned().map(Some).collect();
            new.drain(..new.len().saturating_sub(self.conditions.event_buffer));
            if open.get(&poll.shard) != Some(&poll.serial) {
                continue;
            }
            if !offline && poll.cursor.is_some() && new.is_empty() {
                self.network.waiting.push(poll);
                continue;
            }
            let answer =
                if *offline { Err(unreachable()) } else { Ok(Answer { cursor, events: new }) };
            self.travel_in_this_run(move |world| {
                if world.network.open.get(&poll.shard) == Some(&poll.serial) {
                    world.note(|| format!("answer {}", describe(answer.as_ref().ok())));
                    let events: Vec<_> = answer
                        .iter()
                        .flat_map(|answer| answer.events.iter().flatten().cloned())
                        .collect();
                    world.engine.on_answer(&poll, answer, world.instant());

                    for event in events.iter().filter(|_| poll.group().is_none()) {
                        world.last_writes.on_heard(event, world.engine.audience(event));
                        world.service.crowd.on_heard(event, world.now);
                    }
                }
            });
        }
    }

    /// Whether the request that is being served fails.
    pub(super) fn is_failing(&mut self) -> bool {
        self.network.offline || (!self.quiet && self.chance(self.conditions.read_failures))
    }

    fn serve(&mut self, job: Job, began: Moment) {
        if self.is_failing() {
            return self.reply(job, Err(unreachable()));
        }
        if let Some(error) = self.refusal(&job.read) {
            return self.reply(job, Err(error));
        }
        if let Read::History(Span { channel, actions: Actions::IfTheyFit, .. }) = &job.read
            && self.service.swamped.contains(channel)
        {
            self.tally.count("overflowing checks", 1);
            return self.reply(job, Err(Error::new(ErrorKind::InvalidResponse, "too large")));
        }
        let stored = timetoken(self.now - self.conditions.history_lag);
        let found = match job.read.clone() {
            Read::Object(owner) => {
                let listing = if matches!(owner, Owner::User(_)) {
                    Listing::Users
                } else {
                    Listing::Channels
                };
                let row =
                    self.read_rows(&listing, &job).into_iter().find(|row| row.id == *owner.id());
                Found::rows(listing, row)
            }
            Read::Rows(listing, ids) => {
                let rows =
                    self.read_rows(&listing, &job).into_iter().filter(|row| ids.contains(&row.id));
                Found::rows(listing, rows)
            }
            Read::AllRows(owner, _) | Read::JoinedRows(owner, _) => {
                // Two pages, read at different times.
                let listing = Listing::Memberships(owner);
                let on_first_page = |row: &Entry| row.id.ends_with(['0', '1']);
                let mut rows = self.read_rows(&listing, &job);
                rows.retain(on_first_page);
                return self.travel_in_this_run(move |world| {
                    rows.extend(
                        world
                            .read_rows(&listing, &job)
                            .into_iter()
                            .filter(|row| !on_first_page(row)),
                    );
                    world.reply(job, Ok(Found::rows(listing, rows)));
                });
            }
            Read::RecentRows(owner) => {
                let listing = Listing::Memberships(owner);
                Found::rows(listing.clone(), self.read_rows(&listing, &job))
            }
            Read::Onwards { ahead, behind } => {
                let behind = behind.map(|span| self.service.history(&span, stored));
                Found::onwards(began, behind, self.service.history_onwards(&ahead, stored))
            }
            Read::Time => Found::Time(timetoken(self.now)),
            Read::History(span) => {
                Found::History { began, stretch: self.service.history(&span, stored) }
            }
            Read::Latest(channels, since, most) => {
                let page = |channel: ChannelId| {
                    let span = Span {
                        since: Some(since),
                        ..Span::plain(channel.clone(), self.conditions.short_page.min(most))
                    };
                    (channel, self.service.history(&span, stored))
                };
                let pages =
                    channels.into_iter().map(page).filter(|(_, page)| !page.posts.is_empty());
                Found::Latest { began, pages: pages.collect() }
            }
            Read::Counts(positions) => {
                let count = |(channel, after): (ChannelId, Timetoken)| {
                    let span = Span {
                        since: Some(after.next()),
                        ..Span::plain(channel.clone(), usize::MAX)
                    };
                    (channel, self.service.history(&span, stored).posts.len())
                };
                Found::Counts(positions.into_iter().map(count).collect())
            }
            Read::Occupants(channel) => {
                let cached_at = self.now - self.random.u64(..=HERE_NOW_CACHE);
                Found::Occupants(self.service.crowd.present(&channel, cached_at))
            }
            Read::GroupChannels(_) => Found::Channels(GROUP_CHANNELS.map(ChannelId::from).into()),
        };
        self.reply(job, Ok(found));
    }

    /// One channel whose history is forbidden fails the whole request, which may not name it.
    fn refusal(&mut self, read: &Read) -> Option<Error> {
        let channels: Vec<_> = match read {
            _ if self.quiet => return None,
            Read::History(span) => vec![&span.channel],
            Read::Latest(channels, ..) => channels.iter().collect(),
            Read::Counts(positions) => positions.keys().collect(),
            _ => return None,
        };
        self.tally.count(
            "batches with a refused channel",
            usize::from(channels.len() > 1 && channels.iter().any(|channel| *channel == VAULT)),
        );
        let named = if self.conditions.refusals_name_channels { vec![VAULT] } else { Vec::new() };
        let body = json!({ "payload": { "channels": named } }).to_string();
        channels
            .iter()
            .any(|channel| *channel == VAULT)
            .then(|| refusal(403, body.as_bytes(), None))
    }

    fn reply(&mut self, job: Job, found: crate::model::Result<Found>) {
        let served = self.now;
        self.travel_in_this_run(move |world| {
            world.note(|| {
                format!("{:?}, served at {served}, succeeded: {}", job.read, found.is_ok())
            });
            world.engine.on_read(&job, &found, world.instant());
        });
    }
}

fn describe(answer: Option<&Answer>) -> String {
    let Some(answer) = answer else { return "failed".to_owned() };
    let one = |event: &Event| {
        let what = match &event.body {
            Body::Object(key, crate::model::Change::Set(patch)) => {
                format!("{key:?} set {}", patch.values.stamp().micros())
            }
            Body::Object(key, _) => format!("{key:?} deleted"),
            Body::Action { added, action } => {
                format!("action {} on {}: {added}", action.timetoken, action.message)
            }
            Body::Presence(change) => format!("{change:?}"),
            Body::Signal(_) => "signal".to_owned(),
            Body::Message(_) => "message".to_owned(),
        };
        format!("[{what}, on {} at {}]", event.channel, event.timetoken.stamp().micros())
    };
    answer.events.iter().flatten().map(one).collect()
}
