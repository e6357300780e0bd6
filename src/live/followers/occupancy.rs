//! Follows who is present on a channel, or on the channels of a group.

use std::{
    collections::{BTreeSet, VecDeque},
    mem,
    time::Duration,
};

use super::rereads::{ALL, Rereads};
use crate::{
    host::Instant,
    live::engine::{Context, Follower, Found, Input, Interest, Needs, Read, Want},
    model::{Body, ChannelId, Event, PresenceChange, Recent, Timetoken, UserId},
    stream::{Sender, States},
};

/// The service caches here-now for 3 s, so an answer can be that much older than its request.
const CACHE_AGE: Duration = Duration::from_millis(3500);

pub(crate) type Occupant = (ChannelId, UserId);

pub(crate) struct Occupancy {
    channel: ChannelId,
    opened_at: Timetoken,
    reader: Sender<States<Vec<Occupant>>>,
    present: Option<BTreeSet<Occupant>>,
    last_move: Recent<Occupant, Timetoken>,
    /// Arrivals (`true`) and departures that a read may be too old to show.
    moves: VecDeque<(Instant, Occupant, bool)>,
    rereads: Rereads,
    reading_since: Option<Instant>,
    /// A move that is heard just after a loss may be a late one, which a lost one has undone.
    late_moves: LateMoves,
}

#[derive(Clone, Copy, Default)]
enum LateMoves {
    #[default]
    Unlikely,
    PossibleAfter(Instant),
    /// Recent moves overrule a read, so one more is made once these are no longer recent.
    Heard,
}

impl Occupancy {
    pub(crate) fn new(
        channel: ChannelId,
        opened_at: Timetoken,
        reader: Sender<States<Vec<Occupant>>>,
    ) -> Self {
        Self {
            channel,
            opened_at,
            reader,
            present: None,
            last_move: Recent::default(),
            moves: VecDeque::new(),
            rereads: Rereads::new(CACHE_AGE),
            reading_since: None,
            late_moves: LateMoves::default(),
        }
    }

    fn read_twice(&mut self, context: &Context) {
        self.rereads.twice(ALL, context.now);
        self.late_moves = LateMoves::PossibleAfter(context.now);
    }

    fn forget_moves_before(&mut self, read_start: Instant) {
        while self.moves.pop_front_if(|(at, ..)| *at + CACHE_AGE <= read_start).is_some() {}
    }

    fn show(&mut self, mut present: BTreeSet<Occupant>, context: &mut Context) {
        for (_, user, arrived) in &self.moves {
            present.remove(user);
            present.extend(arrived.then(|| user.clone()));
        }
        if self.present.as_ref() != Some(&present) {
            self.reader.send(context.wakes, |states| {
                states.push(0, Some(present.iter().cloned().collect()));
            });
            self.present = Some(present);
        }
    }

    fn on_event(&mut self, event: &Event, context: &mut Context) {
        let channel = event.channel.without_presence();
        let head_count = |present: &BTreeSet<Occupant>| {
            present.iter().filter(|(place, _)| *place == channel).count()
        };
        let (joined, left) = match &event.body {
            Body::Presence(_) if event.timetoken <= self.opened_at => return,
            Body::Presence(PresenceChange::Moves { joined, left }) => (joined, left),
            Body::Presence(PresenceChange::HeadCount(count))
                if self.present.as_ref().is_some_and(|present| head_count(present) == *count) =>
            {
                return;
            }
            Body::Presence(_) => return self.read_twice(context),
            _ => return,
        };
        if joined.iter().any(|user| left.contains(user)) {
            // One interval's deltas do not say which came first.
            self.read_twice(context);
        }
        self.forget_moves_before(self.reading_since.unwrap_or(context.now));
        for (user, arrived) in
            joined.iter().map(|user| (user, true)).chain(left.iter().map(|user| (user, false)))
        {
            let user = &(channel.clone(), user.clone());
            if self.last_move.get(user).is_none_or(|last| *last < event.timetoken) {
                self.last_move.insert(user.clone(), event.timetoken);
                self.moves.push_back((context.now, user.clone(), arrived));
                if matches!(self.late_moves, LateMoves::PossibleAfter(loss) if loss < context.now) {
                    self.late_moves = LateMoves::Heard;
                }
            }
        }
        if let Some(present) = self.present.clone() {
            self.show(present, context);
        }
    }
}

impl Follower for Occupancy {
    fn interest(&self) -> Interest {
        Interest::Channels(vec![self.channel.presence()])
    }

    fn step(&mut self, input: Input, context: &mut Context) {
        self.rereads.step(input, context.now);
        match input {
            Input::Covered { .. } => self.read_twice(context),
            Input::Reread => self.rereads.now(ALL),
            Input::Event(event) => self.on_event(event, context),
            Input::Found(_, Found::Occupants(present)) => {
                self.show(present.clone(), context);
                let is_last = self.rereads.timer().is_none() && !self.rereads.is_due();
                if is_last && matches!(mem::take(&mut self.late_moves), LateMoves::Heard) {
                    self.rereads.later(ALL, context.now);
                }
            }
            _ => {}
        }
        self.reading_since.take_if(|_| !self.rereads.is_in_flight());
    }

    fn needs(&self) -> Needs {
        let read = self.rereads.is_due().then_some(Want::Own);
        Needs { read, timer: self.rereads.timer(), is_loading: self.present.is_none() }
    }

    fn start_read(&mut self, now: Instant) -> Option<Read> {
        self.rereads.begin();
        self.forget_moves_before(now);
        self.reading_since = Some(now);
        Some(Read::Occupants(self.channel.clone()))
    }
}
