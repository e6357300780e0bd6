//! Calls into followers, and does what they ask for.

use std::mem;

use smallvec::SmallVec;

use super::Engine;
use crate::{
    host::Instant,
    live::engine::{
        Context, Effect, Follower, Input, Interest, Needs, Part,
        registry::FollowerId,
        slots::{Opener, Opening, Slot},
    },
    model::{ChannelId, Error},
};

impl Engine {
    pub(super) fn add_slot(
        &mut self,
        id: FollowerId,
        part_of: Option<(FollowerId, Part)>,
        interest: Interest,
        opener: Option<Opener>,
        now: Instant,
    ) {
        let channels = interest.channels();
        if opener.is_some() {
            for channel in &channels {
                self.subscription.hurry(channel, now);
            }
        }
        self.registry.set_interest(id, &interest, true);
        self.reads.add(id);
        let slot = Slot {
            part_of,
            interest,
            channels: SmallVec::new(),
            opening: opener.map(|opener| {
                Opening { opener, uncovered: channels.iter().cloned().collect() }.into()
            }),
            timer: None,
            catching_up: false,
        };
        self.slots.by_id.insert(id, slot);
        self.step(id, Input::Start, now);
        for channel in &channels {
            self.listen(id, channel, true, now);
        }
        self.next_reread = self.next_reread.or(self.reread_interval.map(|interval| now + interval));
    }

    pub(super) fn cover(&mut self, id: FollowerId, channel: &ChannelId, now: Instant) {
        let Some(slot) = self.slots.by_id.get_mut(&id) else { return };
        let first = self.registry.mark_covered(id, channel);
        if !first {
            self.reads.note_loss(id, now);
        } else if let Some(opening) = &mut slot.opening {
            opening.uncovered.remove(channel);
        }
        self.catching_up += usize::from(!mem::replace(&mut slot.catching_up, true));
        self.step(id, Input::Covered { channel, first }, now);
    }

    /// A refusal spares the opening of a follower that only took the channel on along the way.
    pub(super) fn uncover(
        &mut self,
        id: FollowerId,
        channel: &ChannelId,
        error: &Error,
        now: Instant,
    ) {
        let is_vital =
            |slot: &Slot| slot.opening.is_some() && slot.interest.channels().contains(channel);
        if error.is_transient() || self.slots.by_id.get(&id).is_some_and(is_vital) {
            self.slots.fail_opener(id, error);
        }
        self.step(id, Input::Unavailable(channel, error), now);
    }

    fn listen(&mut self, id: FollowerId, channel: &ChannelId, listens: bool, now: Instant) {
        let Some(slot) = self.slots.by_id.get_mut(&id) else { return };
        match (slot.channels.binary_search(channel), listens) {
            (Err(at), true) => slot.channels.insert(at, channel.clone()),
            (Ok(at), false) => drop(slot.channels.remove(at)),
            _ => return,
        }
        let wanted = self.registry.set_channel(id, channel, listens);
        self.subscription.set_wanted(channel, wanted, now);
        let publisher = self.slots.publisher.as_ref().filter(|_| listens);
        for notice in publisher.map(|it| it.lock().waiting_on(channel)).unwrap_or_default() {
            self.step(id, Input::Notice(&notice), now);
        }
        if listens && self.subscription.covers(channel) {
            self.cover(id, channel, now);
        } else if listens && self.subscription.is_refused(channel) {
            // The user may just have been let in again.
            self.subscription.hurry(channel, now);
        }
    }

    pub(super) fn step(&mut self, id: FollowerId, input: Input, now: Instant) {
        self.call(id, now, |follower, context| follower.step(input, context));
    }

    /// As [`Self::run`], and then tells the follower's parent, if it has one.
    pub(super) fn call(
        &mut self,
        id: FollowerId,
        now: Instant,
        method: impl FnOnce(&mut dyn Follower, &mut Context),
    ) {
        if let Some((parent, part)) = self.run(id, now, method) {
            self.run(parent, now, |follower, context| {
                follower.step(Input::PartStepped(&part), context);
            });
        }
    }

    /// Runs one of a follower's methods, then acts on the state that it is left in.
    pub(super) fn run(
        &mut self,
        id: FollowerId,
        now: Instant,
        method: impl FnOnce(&mut dyn Follower, &mut Context),
    ) -> Option<(FollowerId, Part)> {
        let tick = self.next_tick(now);
        let (slot, follower) = self.slots.get(id)?;
        let mut context = Context { now, tick, wakes: &mut self.wakes, effects: Vec::new() };
        method(follower, &mut context);
        let effects = context.effects;

        let Needs { read, timer, is_loading } = follower.needs();
        if let Some(want) = read {
            self.reads.request(id, &want, now);
        } else if (slot.catching_up || self.reads.error().is_some()) && !self.reads.is_in_flight(id)
        {
            self.reads.mark_healthy(id);
            self.catching_up -= usize::from(mem::take(&mut slot.catching_up));
        }
        if timer != slot.timer {
            mem::replace(&mut slot.timer, timer).map(|at| self.timers.remove(&(at, id)));
            self.timers.extend(timer.map(|at| (at, id)));
        }
        if let Some(opening) =
            slot.opening.take_if(|opening| !is_loading && opening.uncovered.is_empty())
        {
            let _ = opening.opener.send(Ok(()));
        }
        let part_of = slot.part_of.clone();
        for effect in effects {
            self.apply(part_of.as_ref().map_or(id, |(parent, _)| *parent), effect, now);
        }
        part_of
    }

    /// A part's effects are its parent's.
    fn apply(&mut self, id: FollowerId, effect: Effect, now: Instant) {
        match effect {
            Effect::Listen(channel, listens) => self.listen(id, &channel, listens, now),
            Effect::AddPart(part) => {
                let parent = self.slots.followers.get_mut(&id);
                if let Some(interest) =
                    parent.and_then(|parent| Some(parent.part(&part)?.interest()))
                {
                    let part_id = FollowerId(self.next_tick(now).0);
                    self.slots.parts.entry(id).or_default().insert(part.clone(), part_id);
                    self.add_slot(part_id, Some((id, part)), interest, None, now);
                }
            }
            Effect::RemovePart(part) => {
                let parts = self.slots.parts.get_mut(&id);
                parts.and_then(|parts| parts.remove(&part)).map(|part| self.unfollow(part, now));
            }
            Effect::Revisit(part) => {
                let part = self.slots.parts.get(&id).and_then(|parts| parts.get(&part)).copied();
                part.map(|part| self.run(part, now, |_, _| {}));
            }
            Effect::Notify(notice) => self.notify(&notice, now),
            Effect::FailOpening(error) => self.slots.fail_opener(id, &error),
        }
    }
}
