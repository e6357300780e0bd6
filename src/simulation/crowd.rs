//! Users who come, go and type, and the readers that follow them.

use std::{collections::BTreeSet, task::Poll, time::Duration};

use super::{
    MILLISECOND, Micros, SECOND, Tally,
    app::ME,
    readers::{Opened, Reader},
    service::{Service, is_message, timetoken},
    world::World,
};
use crate::{
    live::followers::{
        occupancy::{Occupancy, Occupant},
        typists::Typists,
    },
    model::{Body, ChannelId, Event, Payload, Post, PresenceChange, Timetoken, UserId},
    stream::{Receiver, States, mailbox},
};

/// How old an answer about who is present can be.
pub(super) const HERE_NOW_CACHE: Micros = 3 * SECOND;
const TYPING_TIMEOUT: Micros = 5 * SECOND;

#[derive(Default)]
pub(super) struct Crowd {
    /// Arrivals (`true`) and departures, oldest first.
    moves: Vec<(Micros, Occupant, bool)>,
    /// Each copy of a typing signal or a message that has reached the client.
    heard: Vec<Heard>,
}

struct Heard {
    at: Micros,
    typist: Occupant,
    sent: Timetoken,
    starts: bool,
}

impl Crowd {
    pub(super) fn present(&self, channel: &ChannelId, at: Micros) -> BTreeSet<Occupant> {
        let mut present = BTreeSet::new();
        for (_, who, arrived) in
            self.moves.iter().filter(|(time, who, _)| *time <= at && who.0 == *channel)
        {
            present.remove(who);
            present.extend(arrived.then(|| who.clone()));
        }
        present
    }

    pub(super) fn on_heard(&mut self, event: &Event, at: Micros) {
        let (post, starts) = match &event.body {
            Body::Signal(signal) => (signal, read_typing(signal) == Some(true)),
            Body::Message(message) if is_message(message) => (message, false),
            _ => return,
        };
        let typist = (event.channel.clone(), post.publisher.clone().unwrap());
        self.heard.push(Heard { at, typist, sent: event.timetoken, starts });
    }
}

fn read_typing(signal: &Post) -> Option<bool> {
    if let Payload::Typing(starts) = signal.payload { Some(starts) } else { None }
}

impl World {
    pub(super) fn stir_crowd(&mut self) {
        let (channel, user, now) = (self.pick_channel(), self.pick_user(), self.now);
        match self.random.u32(..20) {
            0 => drop(self.open(PresenceReader::open(channel, now))),
            1 => drop(self.open(TypingReader::open(channel, now, self.conditions.has_stranger))),
            2..10 => {
                let starts = self.chance(70);
                self.note(|| format!("{user} types on {channel}: {starts}"));
                let signal = Post::new(timetoken(now), Some(user), Payload::Typing(starts));
                self.announce((Body::Signal(signal.into()), vec![channel]));
            }
            _ => {
                let who = (channel.clone(), user.clone());
                let arrives = !self.service.crowd.present(&channel, now).contains(&who);
                self.note(|| format!("{user} is present on {channel}: {arrives}"));
                self.service.crowd.moves.push((now, who, arrives));
                let change = match arrives {
                    _ if self.chance(10) => PresenceChange::Unknown,
                    true => PresenceChange::Moves { joined: vec![user], left: Vec::new() },
                    false => PresenceChange::Moves { joined: Vec::new(), left: vec![user] },
                };
                self.announce((Body::Presence(change), vec![channel.presence()]));
            }
        }
    }
}

/// The newest state of a stream, which must never report one twice in a row.
struct Newest<T> {
    states: Receiver<States<T>>,
    shown: Option<T>,
    /// A change of the mutes has the typists told again, for the layer above to filter.
    may_repeat: bool,
}

impl<T: PartialEq + Send + 'static> Newest<T> {
    fn read(&mut self) -> usize {
        let mut items = 0;
        while let Poll::Ready(Some((_, state))) = self.states.poll(None) {
            assert!(self.may_repeat || state != self.shown, "one state was reported twice");
            (self.shown, items) = (state, items + 1);
        }
        items
    }
}

struct PresenceReader {
    channel: ChannelId,
    present: Newest<Vec<Occupant>>,
}

impl PresenceReader {
    fn open(channel: ChannelId, now: Micros) -> Opened {
        let (sender, states) = mailbox(States::new(1));
        let occupancy = Occupancy::new(channel.clone(), timetoken(now), sender);
        Opened::new(
            ("presence", channel.clone()),
            occupancy,
            Self { channel, present: Newest { states, shown: None, may_repeat: false } },
        )
    }
}

impl Reader for PresenceReader {
    fn read(&mut self, _: &Service, _: Micros) -> usize {
        self.present.read()
    }

    fn check(&self, service: &Service, tally: &mut Tally) {
        let expected = Vec::from_iter(service.crowd.present(&self.channel, Micros::MAX));
        tally.count("users present", expected.len());
        assert_eq!(self.present.shown, Some(expected), "who is on {}", self.channel);
    }
}

struct TypingReader {
    channel: ChannelId,
    opened_at: Timetoken,
    typing: Newest<Vec<UserId>>,
    typists_seen: usize,
}

impl TypingReader {
    fn open(channel: ChannelId, now: Micros, has_mutes: bool) -> Opened {
        let (sender, states) = mailbox(States::new(1));
        let (opened_at, timeout) = (timetoken(now), Duration::from_micros(TYPING_TIMEOUT));
        let typists = Typists::new(channel.clone(), ME.into(), opened_at, timeout, sender);
        let typing = Newest { states, shown: Some(Vec::new()), may_repeat: has_mutes };
        Opened::new(
            ("typing", channel.clone()),
            typists,
            Self { channel, opened_at, typing, typists_seen: 0 },
        )
    }
}

impl Reader for TypingReader {
    fn read(&mut self, service: &Service, now: Micros) -> usize {
        let items = self.typing.read();
        let shown = self.typing.shown.as_deref().unwrap();
        self.typists_seen += shown.len();
        assert!(!shown.contains(&ME.into()), "the user is shown their own typing");
        for user in ["u1", "u2", "u3"].map(UserId::from) {
            let typist = (self.channel.clone(), user.clone());
            let heard = || {
                service
                    .crowd
                    .heard
                    .iter()
                    .filter(|heard| heard.typist == typist && heard.sent > self.opened_at)
            };
            // The first copy of the last thing that they did.
            match heard().rev().max_by_key(|heard| heard.sent) {
                Some(last) if now + MILLISECOND < last.at + TYPING_TIMEOUT => {
                    assert_eq!(shown.contains(&user), last.starts, "{user} at {now}");
                }
                _ => {
                    let has_begun = heard()
                        .any(|heard| heard.starts && now < heard.at + TYPING_TIMEOUT + MILLISECOND);
                    assert!(has_begun || !shown.contains(&user), "{user} types for ever");
                }
            }
        }
        items
    }

    fn check(&self, _: &Service, tally: &mut Tally) {
        tally.count("typists shown", self.typists_seen);
        assert_eq!(self.typing.shown, Some(Vec::new()));
    }
}
