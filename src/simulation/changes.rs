//! Queued edits, deletions and reactions: how the app makes them, how they are carried out, and
//! what must come of them.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use smol_str::{SmolStr, ToSmolStr};

use super::{
    Micros, Tally,
    app::ME,
    conversation_reader::rules_for,
    network::unreachable,
    readers::{Mirrored, Opened, Reader},
    service::{Service, timetoken},
    world::World,
};
use crate::{
    conventions::intents::{own_actions, proof},
    live::{
        engine::OwnWrite,
        followers::timeline::{Line, Timeline, TimelineSettings},
    },
    model::{
        Action, Body, ChannelId, Encryption, Error, ErrorKind, Intent, Post, Result, SendOptions,
        Timetoken,
    },
    outbox::Attempt,
    stream::{Arrangement, Changes, mailbox},
    unsent::Unsent,
};

/// What the user has asked of one subject, in order.
struct Wishes {
    channel: ChannelId,
    /// The last that is sure to be carried out, and those after it, which a crash may have lost.
    possible: Vec<Intent>,
    is_any_recorded: bool,
    /// The run in which the last was queued.
    run: u32,
}

#[derive(Default, Clone)]
pub(super) struct ChangeLog {
    wishes: Arc<Mutex<Vec<Wishes>>>,
    /// The wishes that the journal has yet to write, by the id of their send.
    unrecorded: Vec<(SmolStr, usize, Intent)>,
    /// The actions that this run knows to have added, whatever history says.
    known: Vec<Timetoken>,
    edits_made: BTreeMap<String, usize>,
}

fn is_met(intent: &Intent, post: &Post) -> bool {
    let me = ME.into();
    match intent {
        Intent::React { is_on: false, .. } => own_actions(intent, &me, post).next().is_none(),
        _ => proof(intent, &me, post).is_some(),
    }
}

impl ChangeLog {
    pub(super) fn on_crash(&mut self) {
        (self.unrecorded, self.known) = Default::default();
    }

    /// The journal has written what was last asked of it for this send.
    pub(super) fn on_recorded(&mut self, id: &SmolStr) {
        let Some(at) = self.unrecorded.iter().position(|(other, ..)| other == id) else { return };
        let (_, subject, intent) = self.unrecorded.remove(at);
        let later = self.unrecorded.iter().filter(|(_, other, _)| *other == subject);
        let possible = [intent].into_iter().chain(later.map(|(.., intent)| intent.clone()));
        let own = &mut self.wishes.lock()[subject];
        (own.possible, own.is_any_recorded) = (possible.collect(), true);
    }

    pub(super) fn check(&self, service: &Service, tally: &mut Tally) {
        for Wishes { channel, possible, is_any_recorded, .. } in &*self.wishes.lock() {
            let post = service
                .messages(channel)
                .find(|it| Some(it.timetoken) == possible[0].message())
                .unwrap();
            let is_untouched =
                !is_any_recorded && own_actions(&possible[0], &ME.into(), post).next().is_none();
            assert!(
                is_untouched || possible.iter().any(|intent| is_met(intent, post)),
                "{post:?} is none of {possible:?}"
            );
            tally.count("queued changes", 1);
        }
        let twice = self.edits_made.iter().find(|(_, times)| **times > 1);
        assert_eq!(twice, None, "an edit was made twice");
    }
}

/// Stands for the subject as it was before any change.
fn untouched(intent: &Intent) -> Intent {
    match intent.clone() {
        Intent::React { message, value, .. } => Intent::React { message, value, is_on: false },
        other => other,
    }
}

impl World {
    pub(super) fn queue_change(&mut self, channel: &ChannelId) {
        let latest =
            self.service.messages(channel).filter(|it| it.send_key.is_none()).step_by(6).last();
        let Some(message) = latest.map(|post| post.timetoken) else { return };
        let intent = match self.random.u32(..10) {
            0 => Intent::Delete { message },
            1..4 => Intent::Edit { message, value: self.now.to_string() },
            _ => Intent::React { message, value: "mine".to_owned(), is_on: self.random.bool() },
        };
        let log = self.app.changes.wishes.clone();
        let mut wishes = log.lock();
        let is_its = |it: &Wishes| it.channel == *channel && it.possible[0].has_subject_of(&intent);
        let subject = wishes.iter().position(is_its).unwrap_or_else(|| {
            wishes.push(Wishes {
                channel: channel.clone(),
                possible: vec![untouched(&intent)],
                is_any_recorded: false,
                run: self.run,
            });
            wishes.len() - 1
        });
        let own = &mut wishes[subject];
        let is_sure = own.run == self.run;
        let undone_by =
            own.possible.last().filter(|it| is_sure && matches!(it, Intent::React { .. })).cloned();
        own.possible.push(intent.clone());
        own.run = self.run;
        drop(wishes);

        self.note(|| format!("the app queues {intent:?} on {channel}"));
        let options = SendOptions::of_change(intent.clone(), undone_by);
        let change = Unsent::change(
            self.now.to_smolstr(),
            &ME.into(),
            channel.clone(),
            options,
            self.wall_clock(),
        );
        let (queued, earlier) = self
            .with_outbox(|outbox, context| {
                let earlier = outbox.changes(channel, |other| other.has_subject_of(&intent)).pop();
                (outbox.submit_change(change, None, context).unwrap(), earlier)
            })
            .unwrap();
        let is_cancelled_out = queued.progress().is_settled();
        self.tally.count("changes that cancel out", usize::from(is_cancelled_out));
        let recorded_as = earlier.filter(|_| is_cancelled_out).unwrap_or(queued);
        self.app.changes.unrecorded.push((recorded_as.id.clone(), subject, intent));
    }

    /// The request goes on even if the client is killed.
    pub(super) fn carry_out(&mut self, send: Arc<Unsent>, attempt: Attempt) {
        let (run, intent) = (self.run, send.intent().unwrap().clone());
        self.travel(move |world| {
            let is_lost = !world.quiet && world.chance(world.conditions.lost_answers);
            let outcome = if world.network.offline {
                Err(unreachable().with_unsent(world.random.bool()))
            } else if is_lost {
                world.tally.count("lost answers to changes", 1);
                world.random.bool().then(|| world.apply(&send.channel, &intent));
                Err(unreachable())
            } else {
                world.apply(&send.channel, &intent)
            };
            if world.run != run {
                return;
            }
            world.travel_in_this_run(move |world| {
                world.note(|| format!("carrying out {intent:?}: {outcome:?}"));
                let outcome =
                    outcome.map(|(added, action)| world.on_own_action(&send, added, action));
                world.with_outbox(|outbox, context| {
                    outbox.on_published(&send, attempt, outcome, context);
                });
            });
        });
    }

    pub(super) fn confirm_change(&mut self, send: Arc<Unsent>) {
        self.travel_in_this_run(move |world| {
            let intent = send.intent().unwrap();
            let found =
                proof(intent, &ME.into(), &world.as_history_shows(&send.channel, intent)).cloned();
            let found = if world.is_failing() { Err(unreachable()) } else { Ok(found) };
            world.travel_in_this_run(move |world| {
                let made =
                    |action| send.to_post(&ME.into(), world.on_own_action(&send, true, action));
                let found = found.map(|action| action.map(made));
                world.with_outbox(|outbox, context| outbox.on_looked(&send, found, context));
            });
        });
    }

    fn on_own_action(&mut self, send: &Unsent, added: bool, action: Action) -> Timetoken {
        let (message, started) = (action.message, self.engine.next_tick(self.instant()));
        self.app.changes.known.push(action.timetoken);
        let write = OwnWrite::Action { channel: send.channel.clone(), added, action };
        self.engine.on_write(started, &write, self.instant());
        message
    }

    fn as_history_shows(&self, channel: &ChannelId, intent: &Intent) -> Post {
        let mut post = self
            .service
            .messages(channel)
            .find(|it| Some(it.timetoken) == intent.message())
            .unwrap()
            .clone();
        let stored = timetoken(self.now - self.conditions.history_lag);
        post.actions
            .retain(|it| it.timetoken <= stored || self.app.changes.known.contains(&it.timetoken));
        post
    }

    /// Edits are encrypted, so the service takes a repeat of one for another.
    fn apply(&mut self, channel: &ChannelId, intent: &Intent) -> Result<(bool, Action)> {
        let (me, shown) = (ME.into(), self.as_history_shows(channel, intent));
        let mut posts = self.service.posts.get_mut(channel).into_iter().flatten();
        let post = posts.find(|post| post.timetoken == shown.timetoken).unwrap();
        let added = |value: &str| Action {
            timetoken: timetoken(self.now),
            message: shown.timetoken,
            kind: intent.action_kind().unwrap(),
            value: value.into(),
            user: Some(ME.into()),
            encryption: Encryption::Clear,
            mentions_me: false,
            link_starts: None,
        };
        let change = match intent {
            Intent::Edit { value, .. } => {
                *self.app.changes.edits_made.entry(value.clone()).or_default() += 1;
                Some((true, added(value)))
            }
            Intent::React { is_on: false, .. } => {
                own_actions(intent, &me, &shown).next().map(|it| (false, it.clone()))
            }
            _ => (!is_met(intent, post)).then(|| (true, added("mine"))),
        };
        let (added, action) =
            change.ok_or_else(|| Error::new(ErrorKind::AlreadyExists, "nothing to do"))?;
        post.apply(added, &action);
        self.announce((Body::Action { added, action: action.clone() }, vec![channel.clone()]));
        Ok((added, action))
    }
}

/// A timeline in which each change must show from the moment that it is queued.
pub(super) struct ChangeReader {
    channel: ChannelId,
    posts: Mirrored<Arc<Post>>,
    wishes: Arc<Mutex<Vec<Wishes>>>,
    run: u32,
}

impl ChangeReader {
    pub(super) fn open(channel: ChannelId, log: &ChangeLog, run: u32) -> Opened {
        let (sender, changes) = mailbox(Changes::new());
        let order = Arrangement::new(|a: &Arc<Post>, b| a.timetoken.cmp(&b.timetoken));
        let posts = Mirrored::new(changes, order, |line| match line {
            Line::Sent(post, _) => Some(post),
            Line::Unsent(..) => None,
        });
        let settings =
            TimelineSettings::new(channel.clone(), rules_for(ME, Arc::default()), 1000, 1000);
        let reader = Self { channel: channel.clone(), posts, wishes: log.wishes.clone(), run };
        Opened::new(("changes", channel), Timeline::new(settings, sender), reader)
    }
}

impl Reader for ChangeReader {
    fn read(&mut self, _: &Service, _: Micros) -> usize {
        let diffs = self.posts.read();
        let wishes = self.wishes.lock();
        for own in
            wishes.iter().filter(|it| diffs > 0 && it.channel == self.channel && it.run == self.run)
        {
            let intent = own.possible.last().unwrap();
            let post =
                self.posts.list.items().iter().find(|it| Some(it.timetoken) == intent.message());
            assert!(
                post.is_none_or(|post| is_met(intent, post)),
                "{intent:?} does not show in {post:?}"
            );
        }
        diffs
    }

    fn check(&self, service: &Service, _: &mut Tally) {
        let firsts =
            service.messages(&self.channel).filter(|post| !service.is_repeat(&self.channel, post));
        assert!(
            self.posts.list.items().iter().map(|post| &**post).eq(firsts),
            "a change still lies over {}",
            self.channel
        );
    }
}
